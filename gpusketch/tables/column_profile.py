"""What a profile keeps of one column: its heavy keys, its distinct count and its histogram."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.arrays import Reals
from gpusketch.backends.interface import Backend
from gpusketch.errors import InvalidTypeError
from gpusketch.estimate import Estimate
from gpusketch.inputs.arrow import decoded, flat, from_arrow, ticks_of
from gpusketch.readers.numerals import BadValueError, Numerals, plain_integers
from gpusketch.sketches.hyperloglog import HyperLogLog, count_at
from gpusketch.sketches.quantile.values import as_reals
from gpusketch.sketches.signed.count_sketch import CountSketch, counted_keys
from gpusketch.tables.ends import Ends, as_object, ends_of, has_ticks, seconds_a_tick, widened
from gpusketch.tables.histogram import Histogram
from gpusketch.tables.reading import kind_of_type

ORDERED_KINDS = ("number", "time", "time of day", "duration")


@dataclass
class ColumnProfile:
    """Text from a CSV has a histogram for as long as all of it reads as numbers."""

    counts: CountSketch
    distinct: HyperLogLog
    histogram: Histogram | None = field(default_factory=Histogram)
    kind: str = "missing"
    ends: Ends = field(default_factory=list)
    number_ends: Ends = field(default_factory=list)
    """The least and the greatest value of text that reads as numbers."""

    def take(self, column: Any, numerals: Numerals | None, is_text: bool, backend: Backend) -> None:
        """Adds an Arrow array. `numerals` parses its text, if a decimal mark has been given."""
        column = flat(column)
        self.counts.update(column)
        self.distinct.update(column)
        if column.null_count == len(column):
            return
        kind = kind_of_type(column.type)
        own_ends = ends_of(column)
        self.ends = widened(self.ends, own_ends)
        if self.histogram is not None and kind == "text" and is_text:
            column, own_ends = _as_numbers(decoded(column), numerals)
            kind = kind_of_type(column.type)
        self.number_ends = widened(self.number_ends, own_ends if kind == "number" else None)
        self._note_kind(kind)
        floats = _as_floats(column) if self.kind in ORDERED_KINDS else None
        if self.histogram is None or floats is None:
            self.histogram = None
            return
        values, is_rounded = floats
        is_rounded |= is_text and _passes_2_53(values)
        self.histogram = self.histogram.plus_values(values, is_rounded, backend)

    def merge(self, other: Self) -> None:
        self.counts.merge(other.counts)
        self.distinct.merge(other.distinct)
        self._note_kind(other.kind)
        self.histogram = self.histogram and other.histogram and self.histogram.plus(other.histogram)
        self.histogram = None if self.kind == "mixed" else self.histogram
        self.ends = widened(self.ends, other.ends)
        self.number_ends = widened(self.number_ends, other.number_ends)

    def equals(self, other: Self) -> bool:
        """Whether the type, the ends, the sketches and the histogram's buckets are equal."""
        mine = self.kind, self.ends, self.number_ends, self.counts, self.distinct
        theirs = other.kind, other.ends, other.number_ends, other.counts, other.distinct
        if self.histogram is None or other.histogram is None:
            return self.histogram is other.histogram and mine == theirs
        fields: Any = zip(self.histogram, other.histogram, strict=True)
        return mine == theirs and all(np.array_equal(a, b) for a, b in fields)

    def copied(self, backend: Backend) -> Self:
        return replace(self, counts=self.counts.to(backend), distinct=self.distinct.to(backend))

    @property
    def nbytes(self) -> int:
        n_buckets = len(self.histogram.counts) if self.histogram else 0
        return self.counts.nbytes + self.distinct.nbytes + 24 * n_buckets

    @property
    def n_present(self) -> int:
        return self.counts.n_updates - self.counts.n_missing

    @property
    def has_quantiles(self) -> bool:
        return self.histogram is not None and bool(len(self.histogram.counts))

    def quantile(self, q: Any) -> Estimate[Any]:
        assert self.histogram is not None
        return self.histogram.distribution().quantiles(q).at(0, 1.0)

    def n_distinct(self, delta: float) -> Estimate[float]:
        """The number of distinct keys. Its interval misses with probability at most delta."""
        return counted_keys(self.counts) or count_at(self.distinct, delta)

    def summary(self, top: int) -> dict[str, Any]:
        """The column's answers, by their names in the command's JSON."""
        ends = self.number_ends if self.kind == "number" else self.ends
        least, greatest = map(as_object, ends) if ends and self.kind != "mixed" else (None, None)
        return {
            "rows": self.counts.n_updates,
            "missing": self.counts.n_missing,
            "distinct": self.n_distinct(self.distinct.delta),
            "f2": self.counts.f2(),
            "top": [{"key": key, "count": count} for key, count in self.counts.top(top)],
            "type": self.kind,
            "least": least,
            "median": self.quantile(0.5) if self.has_quantiles else None,
            "p99": self.quantile(0.99) if self.has_quantiles else None,
            "greatest": greatest,
        }

    def _note_kind(self, kind: str) -> None:
        kinds = {self.kind, kind} - {"missing"}
        if len(kinds) > 1:
            kinds = {"text" if "text" in kinds else "mixed"}
        self.kind = kinds.pop() if kinds else "missing"


def _as_numbers(text: Any, numerals: Numerals | None) -> tuple[Any, Ends]:
    """Text as numbers, and its exact ends; or the text itself, if any of it is no number."""
    if (integers := plain_integers(text)) is not None:
        return integers, ends_of(integers)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError, BadValueError):
        plain = numerals.all_plain(text, False) if numerals else text
        plain[:100].cast(pa.float64())  # A long cast that fails is slow.
        numbers = plain.cast(pa.float64())
        ends = []
        for pick, end in zip((min, max), ends_of(numbers) or (), strict=False):
            spellings = plain.filter(pc.equal(numbers, end)).unique().to_pylist()
            ends.append(_simplest(pick(map(Decimal, spellings))))
        return numbers, ends
    return text, None


def _simplest(number: Decimal) -> Any:
    """A number as an int or a float, if one of those prints as the same number."""
    if number.is_finite() and number.adjusted() < 20 and number == int(number):
        return int(number)
    return float(number) if Decimal(repr(float(number))) == number else number


def _as_floats(column: Any) -> tuple[Reals, bool] | None:
    """Numbers, or times as their seconds, with NaN for what is missing; and whether any may have
    been rounded. It is None for intervals of months."""
    column = decoded(column)
    own = column.type
    if has_ticks(own):
        values, is_rounded = _as_floats(ticks_of(column)) or (np.zeros(0), False)
        tick = seconds_a_tick(own)
        return values * tick.numerator / tick.denominator, is_rounded
    try:
        values = as_reals(from_arrow(column))
    except InvalidTypeError:
        return None
    if pa.types.is_decimal(own):
        return values, own.precision > 15
    return values, not pa.types.is_floating(own) and _passes_2_53(values)


def _passes_2_53(values: Reals) -> bool:
    return bool(np.fmax.reduce(values) >= 2**53 or np.fmin.reduce(values) <= -(2**53))
