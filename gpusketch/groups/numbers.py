"""The values of plain totals: integers, floats, decimals and times, all as int64 or float64."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpusketch.arrays import Mask, Reals, either, is_on_device, kind_of, slices
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError, InvalidTypeError
from gpusketch.groups.label_values import as_arrow
from gpusketch.groups.times import is_time
from gpusketch.inputs.arrow import nulls, ticks_of
from gpusketch.inputs.chunks import key_column
from gpusketch.inputs.values import Values, unmask
from gpusketch.keys import check_keys
from gpusketch.keys.arrays import nan_mask
from gpusketch.primitives.updates import Updates
from gpusketch.sketches.tallies import padded

_SECONDS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Numbers(NamedTuple):
    """A vector of one Arrow type. A decimal is its digits, and a time its ticks."""

    values: NDArray[Any]
    errors: Reals
    """How far rounding can have taken each."""
    type: Any
    """Null while there has been no value."""

    @classmethod
    def zeros(cls, length: int) -> Self:
        return cls(np.zeros(length, np.int64), np.zeros(length), pa.null())

    @classmethod
    def of_arrow(cls, array: Any, name: str) -> Self:
        """An array's values, with 0 for a null. `name` is the measure's, for messages."""
        own = array.type
        errors = np.zeros(len(array))
        if pa.types.is_null(own):
            return cls.zeros(len(array))
        if pa.types.is_floating(own):
            return cls(array.cast(pa.float64()).fill_null(0).to_numpy(), errors, pa.float64())
        with suppress(pa.ArrowInvalid):
            if pa.types.is_integer(own) or pa.types.is_boolean(own):
                return cls(array.cast(pa.int64()).fill_null(0).to_numpy(), errors, pa.int64())
            if pa.types.is_decimal(own):
                wide = pa.decimal128(38, own.scale)
                digits = array.cast(wide).view(pa.decimal128(38)).cast(pa.int64())
                return cls(digits.fill_null(0).to_numpy(), errors, wide)
            if not (is_time(own) or pa.types.is_time(own) or pa.types.is_duration(own)):
                raise InvalidTypeError(
                    f"the measure {name!r} takes numbers or times, not {own}; convert the column"
                )
            return cls(ticks_of(array).cast(pa.int64()).fill_null(0).to_numpy(), errors, own)
        raise CounterOverflowError(
            f"the measure {name!r} has a value whose digits pass 2**63; convert the column to "
            "floats"
        )

    def as_arrow(self, is_null: Mask | None = None) -> Any:
        array = pa.array(self.values, mask=is_null)
        if pa.types.is_decimal(self.type):
            return array.cast(pa.decimal128(38)).view(self.type)
        if pa.types.is_null(self.type):
            return array
        return (array.cast(pa.int32()) if self.type.bit_width == 32 else array).view(self.type)

    def as_floats(self) -> "Numbers":
        """The numbers as float64, and durations as their seconds."""
        if pa.types.is_floating(self.type):
            return self
        divisor = 10.0 ** getattr(self.type, "scale", 0) * _SECONDS[getattr(self.type, "unit", "s")]
        values = self.values / divisor
        is_rounded = (np.abs(self.values, dtype=float) >= 2**53) | (self.values % divisor != 0)
        return Numbers(values, is_rounded * 2.0**-51 * np.abs(values), pa.float64())

    def cast(self, wanted: Any) -> "Numbers":
        """The numbers in a `common_type`."""
        if pa.types.is_floating(wanted):
            return self.as_floats()
        if self.type in (wanted, pa.null()):
            return self._replace(type=wanted)
        try:
            return Numbers.of_arrow(self.as_arrow().cast(wanted), "")
        except (pa.ArrowInvalid, CounterOverflowError):
            raise CounterOverflowError(
                f"a total of {self.type} would pass 2**63 as {wanted}; give the column one type"
            ) from None

    def at(self, places: Any) -> Self:
        return self._replace(values=self.values[places], errors=self.errors[places])

    def grown(self, length: int) -> Self:
        return self._replace(values=padded(self.values, length), errors=padded(self.errors, length))


def common_type(first: Any, second: Any, name: str) -> Any:
    """A type for the numbers of both: floats if either is, and else one that loses nothing."""
    types = {first, second} - {pa.null()}
    if len(types) < 2:
        return types.pop() if types else pa.null()
    if not any(pa.types.is_temporal(each) for each in types):
        scale = max(getattr(each, "scale", 0) for each in types)
        return pa.float64() if pa.float64() in types else pa.decimal128(38, scale)
    if pa.types.is_timestamp(first) and pa.types.is_timestamp(second) and first.tz and second.tz:
        types = {first, pa.timestamp(second.unit, first.tz)}  # A zone does not move an instant.
    try:
        schemas = [pa.schema({"x": each}) for each in types]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        raise InvalidTypeError(
            f"the measure {name!r} has held {first}, and now meets {second}; give it one type"
        ) from None


class NumberChunk(NamedTuple):
    updates: Updates
    """The values are its weights. It has no keys."""
    type: Any


class NumberBatch:
    """A column that plain totals are taken of, as chunks for one back end. It is like a `Batch`."""

    total = 0
    skips_composites = False

    def __init__(self, values: Any, step: int, way: str, name: str, backend: Backend) -> None:
        self._column = key_column(values, backend)
        self._parts = list(slices(range(self._column.length), step))
        self._way = way
        self._name = name
        self._backend = backend
        self.length = self._column.length
        self.step = step
        self.n_chunks = len(self._parts)
        self.uses_device_memory = bool(self._column.resident_kind)

    def __iter__(self) -> Iterator[NumberChunk]:
        for rows in self._parts:
            values = self._column.read(rows.start, rows.stop)
            yield self._chunk(values, rows.stop - rows.start)

    def _chunk(self, values: Values, length: int) -> NumberChunk:
        is_plain = isinstance(values, np.ndarray) and values.dtype.kind in "iuf"
        if (is_plain or is_on_device(values)) and values.dtype != np.uint64:
            numbers, masked = unmask(values) if is_plain else (values, None)
            if kind_of(numbers.dtype) != "f":
                return NumberChunk(Updates(None, numbers, masked), pa.int64())
            if is_plain:
                numbers = numbers if numbers.itemsize in (4, 8) else numbers.astype(np.float64)
            missing = (
                either(masked, np.isnan(numbers)) if is_plain else nan_mask(numbers, self._backend)
            )
            return NumberChunk(Updates(None, numbers, missing), pa.float64())
        if self._way == "count":
            return NumberChunk(Updates(None, 1, check_keys(values, self._backend)), pa.null())
        array = as_arrow(values, np.arange(length), self._backend)
        found = Numbers.of_arrow(array, self._name)
        if (
            self._way in ("sum", "mean")
            and pa.types.is_temporal(found.type)
            and not pa.types.is_duration(found.type)
        ):
            raise InvalidTypeError(
                f"the measure {self._name!r} cannot add up {found.type}; take its min or max, or "
                "subtract an origin"
            )
        return NumberChunk(Updates(None, found.values, nulls(array)), found.type)
