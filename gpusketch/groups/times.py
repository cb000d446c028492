"""Labels that are times: `date_trunc`, local clocks, and text that stands for dates."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.errors import InvalidTypeError, InvalidValueError, brief, warn
from gpusketch.inputs.arrow import decoded, fixed_width, flat, nulls
from gpusketch.keys.times import TICKS_A_SECOND

UNITS = ("minute", "hour", "day", "week", "month", "quarter", "year")
_TEXT_TYPES = (pa.string(), pa.large_string())
_GRAINS = (86_400, 900, 60)  # Seconds.


class Label(NamedTuple):
    """A column of labels, and how it is made from a column of a source."""

    name: str
    column: Any
    units: tuple[str, ...] = ()
    """The units that the column's times are truncated to, in turn."""

    @classmethod
    def of(cls, given: Any) -> "Label":
        return given if isinstance(given, Label) else cls(str(given), given)

    def made_from(self, column: Any) -> Any:
        for unit in self.units:
            column = truncated(column, unit, self.column)
        return column


def date_trunc(unit: str, column: str, *, name: str | None = None) -> Label:
    """Labels that are a column's times, each truncated to the start of its unit.

    Give it as one of the columns of `by` or of `rollup`. Units follow the calendar of the column's
    own zone, and the labels keep the column's type. Text is read as ISO 8601.

    Args:
        unit: "minute", "hour", "day", "week" (from Monday), "month", "quarter" or "year".
        column: The name of a column of dates or timestamps.
        name: The name of the labels. By default it is the unit.
    """
    if unit not in UNITS:
        raise InvalidValueError(f"the unit is {brief(unit)}; choose {', '.join(map(repr, UNITS))}")
    return Label(name or unit, column, (unit,))


def labels_in(by: Any) -> tuple[Label, ...]:
    """One column of labels or a list of them, each a name or a `date_trunc`."""
    given = by if isinstance(by, list | tuple) and not isinstance(by, Label) else [by]
    labels = tuple(map(Label.of, given))
    names = [each.name for each in labels]
    for name in names:
        if names.count(name) > 1:
            raise InvalidValueError(
                f"two columns of labels are named {name!r}; give each once, or give date_trunc a "
                "name="
            )
    return labels


def truncated(given: Any, unit: str, name: Any) -> Any:
    """A vector of times as an Arrow array of the starts of their units. It may be a dictionary."""
    column = _as_arrow(given, name)
    if pa.types.is_dictionary(column.type) and len(column.dictionary) <= len(column):
        starts = decoded(truncated(column.dictionary, unit, name))
        return pa.DictionaryArray.from_arrays(column.indices, starts)
    column = decoded(column)
    times = as_times(column)
    if times is None or pa.types.is_null(times.type):
        if column.null_count == len(column):
            return pa.nulls(len(column))
        raise InvalidTypeError(
            f"date_trunc needs dates, timestamps or ISO 8601 text, and {name!r} holds "
            f"{column.type} "
            f"such as {brief(column.drop_null()[0].as_py())}; convert it first"
        )
    has_offsets = column.type in _TEXT_TYPES and getattr(times.type, "tz", None)
    if has_offsets and not pc.all(pc.match_substring_regex(column, r"(Z|\+00(:?00)?)$")).as_py():
        warn(f"{name!r} is text with offsets from UTC, so its {unit}s are taken in UTC")
    return _by_grains(times, unit) or floored(times, unit)


def floored(times: Any, unit: str) -> Any:
    """PyArrow's `floor_temporal`, also where a zone's clocks skip the start or show it twice."""
    if not getattr(times.type, "tz", None):
        return pc.floor_temporal(times, unit=unit)
    clocks = pc.local_timestamp(times)
    starts = pc.floor_temporal(clocks, unit=unit)
    if unit in ("minute", "hour"):
        return pc.subtract(times, pc.subtract(clocks, starts))
    return in_zone(starts, times.type)


def in_zone(clocks: Any, zoned_type: Any) -> Any:
    """Local times as a column of that type, each at the first instant when clocks had reached
    it."""
    if zone := getattr(zoned_type, "tz", None):
        clocks = clocks.cast(pa.timestamp(zoned_type.unit))
        return pc.assume_timezone(clocks, zone, ambiguous="earliest", nonexistent="latest")
    return clocks.cast(zoned_type)


def local_clocks(times: Any) -> Any:
    return pc.local_timestamp(times) if getattr(times.type, "tz", None) else times


def is_time(arrow_type: Any) -> bool:
    return bool(pa.types.is_date(arrow_type) or pa.types.is_timestamp(arrow_type))


def are_days(times: Any) -> bool:
    """Whether every time is the start of a day in its own zone."""
    return bool(floored(times, "day").equals(times))


def as_times(column: Any) -> Any:
    """A column of times as it is, or ISO 8601 text as times; and else None."""
    if is_time(column.type):
        return column
    if column.type in _TEXT_TYPES:
        for unit, zone in ((None, None), ("us", None), ("us", "UTC"), ("ns", None), ("ns", "UTC")):
            with suppress(pa.ArrowInvalid):
                wanted = pa.timestamp(unit, zone) if unit else pa.date32()
                column[:100].cast(wanted)  # A long cast that fails is slow.
                return column.cast(wanted)
    return None


def like_times(column: Any, other_type: Any) -> Any:
    """A column as it should be to meet labels of another type.

    ISO 8601 text that meets times becomes times, and a date that meets times of a zone becomes the
    start of that day there. Any other column is returned as it is.
    """
    times = as_times(column) if is_time(other_type) else None
    if times is None:
        return column
    if pa.types.is_date(times.type) and pa.types.is_timestamp(other_type):
        with suppress(pa.ArrowInvalid):  # Nanoseconds end in 2262.
            return in_zone(times, other_type)
    return times


def _as_arrow(given: Any, name: Any) -> Any:
    if hasattr(given, "to_arrow"):
        return flat(given.to_arrow())
    if isinstance(given, np.ndarray) and given.dtype.kind == "M":
        given = as_arrows_unit(given)
    try:
        return flat(
            given if isinstance(given, pa.ChunkedArray) else pa.array(given, from_pandas=True)
        )
    except (pa.ArrowException, TypeError) as error:
        raise InvalidTypeError(
            f"{name!r} is no column of times ({error}); convert it first"
        ) from None


def as_arrows_unit(times: Any) -> Any:
    """NumPy's times in a unit that Arrow has too."""
    unit = np.datetime_data(times.dtype)[0]
    return times.astype("M8[D]" if unit in "YMW" else "M8[s]") if unit in "YMWhm" else times


def _by_grains(times: Any, unit: str) -> Any:
    """Truncates times to their unit, as a dictionary array; or returns None if their range is long.

    The calendar is slow, so it is asked only about each day, quarter of an hour or minute in the
    range: the longest of those of which none straddles two units.
    """
    if not pa.types.is_timestamp(times.type) or times.null_count == len(times):
        return None
    ticks = fixed_width(times, np.int64)
    least, most = (each.as_py() for each in pc.min_max(times.view(pa.int64())).values())
    for seconds in _GRAINS:
        grain = seconds * TICKS_A_SECOND[times.type.unit]
        grains = range(least // grain, most // grain + 1)
        if 4 * len(grains) > len(times) or max(-least, most) + grain >= 2**63:
            return None
        starts = np.array(grains) * grain
        first, last = (
            floored(pa.array(x).view(times.type), unit) for x in (starts, starts + (grain - 1))
        )
        if first.equals(last):
            codes = ticks // grain
            codes -= grains.start
            return pa.DictionaryArray.from_arrays(
                pa.array(codes, mask=nulls(times)), first, safe=False
            )
    return None
