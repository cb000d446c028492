"""The least and the greatest value of a column: how they are found, widened and saved."""

import operator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.inputs.arrow import flat, ticks_of
from gpusketch.inputs.arrow_objects import as_objects
from gpusketch.keys.encoding import decode_key, encode_key
from gpusketch.keys.times import TICKS_A_SECOND

Ends: TypeAlias = list[Any] | None
"""The least and the greatest value; empty if there is none, and None if there is no order."""


@dataclass(order=True)
class ExactTime:
    """An Arrow date, time or duration, which compares by its exact seconds in any unit or zone.

    Python's own types would lose nanoseconds, or not compare with each other.
    """

    ticks: int = field(compare=False)
    type: Any = field(compare=False)
    seconds: Fraction = field(init=False)

    def __post_init__(self) -> None:
        self.seconds = self.ticks * seconds_a_tick(self.type)


def has_ticks(arrow_type: Any) -> bool:
    """Whether a type is a count of some unit of time, as all temporal ones but intervals are."""
    return bool(pa.types.is_temporal(arrow_type)) and not pa.types.is_interval(arrow_type)


def seconds_a_tick(arrow_type: Any) -> Fraction:
    """The length of one unit of an Arrow type of dates, times or durations."""
    if pa.types.is_date32(arrow_type):
        return Fraction(86_400)
    return Fraction(1, TICKS_A_SECOND[getattr(arrow_type, "unit", "ms")])


def ends_of(column: Any) -> Ends:
    """The least and the greatest value of an Arrow array. NaN is passed over."""
    if pa.types.is_dictionary(column.type):
        column = flat(column.dictionary).take(column.indices.unique())
    if has_ticks(column.type):
        return [ExactTime(ticks, column.type) for ticks in ends_of(ticks_of(column)) or ()]
    try:
        found = pc.min_max(column.cast(pa.float32()) if column.type == pa.float16() else column)
    except pa.ArrowNotImplementedError:
        return None
    ends = as_objects(pa.array([found["min"], found["max"]]))
    return [each for each in ends if each is not None and each == each]


def widened(ends: Ends, more: Ends) -> Ends:
    """The least and the greatest value of two columns together, from those of each."""
    if ends is None or more is None:
        return None
    try:
        return [min(ends + more), max(ends + more)] if ends or more else []
    except TypeError:  # They are of several types.
        return None


def as_object(end: Any) -> Any:
    """A least or greatest value as the Python object that a user is shown."""
    return as_objects(pa.array([end.ticks], end.type))[0] if isinstance(end, ExactTime) else end


def encode_end(end: Any) -> list[Any]:
    """A least or greatest value as a [type, value] pair for JSON."""
    if not isinstance(end, ExactTime):
        return encode_key(end)
    zone = getattr(end.type, "tz", None)
    alias = str(pa.timestamp(end.type.unit) if zone else end.type)
    return ["ticks", [end.ticks, alias, zone]]


def decode_end(encoded: list[Any]) -> Any:
    """Undoes `encode_end`."""
    if encoded[0] != "ticks":
        return decode_key(encoded)
    ticks, alias, zone = encoded[1]
    arrow_type = pa.type_for_alias(str(alias))
    if not has_ticks(arrow_type) or (zone and not pa.types.is_timestamp(arrow_type)):
        raise ValueError(f"it has a time of the type {arrow_type}")
    zoned = pa.timestamp(arrow_type.unit, str(zone)) if zone else arrow_type
    return ExactTime(operator.index(ticks), zoned)
