"""A group's stream x as h + r: the totals h that its tracker is sure of, and a table of the rest.

Every group's numbers are worked with in a unit of its own, a power of two, so that no square
overflows or underflows. For weights of ordinary sizes that unit is 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array, Mask, Reals, Rows
from gpusketch.backends.interface import Backend
from gpusketch.primitives.row_products import read_products, row_maxima
from gpusketch.sketches.rounded import unit_exponents
from gpusketch.sketches.signed.table_size import relative_error
from gpusketch.sketches.signed.tracking import Tracker
from gpusketch.sketches.tallies import Weights

_NEGLIGIBLE = 2.0**-30  # A chance of being wrong that an exact answer may have.
_KEPT_BITS = 62  # `row_products` cuts a table of floats to so many bits of its largest counter.


def largest_counters(backend: Backend, tables: Array) -> Reals:
    """The largest magnitude in each group's table."""
    if not len(tables):
        return np.zeros(0)
    return backend.to_host(row_maxima(backend, tables.reshape(len(tables), -1)))


class Factor(NamedTuple):
    """Tables, as one side of the products of their rows."""

    tables: Array
    largest: Reals
    """Each table's largest magnitude; or 0, if the tables hold integers."""
    exponents: Rows
    """The power of two that is each group's unit."""

    @property
    def shifts(self) -> Rows:
        """The power of two that `row_products` multiplies each table by."""
        return np.where(self.largest > 0, _KEPT_BITS - np.frexp(self.largest)[1], 0)


@dataclass(frozen=True, eq=False)
class Residual:
    """The two parts of some groups' streams. Its methods answer in each group's own unit."""

    backend: Backend
    tracker: Tracker
    weights: Weights
    taken: Reals
    """The vector h: for each counted key, its total or 0."""
    whole_tables: Array
    """The tables of the whole stream, x."""
    tables: Array
    """The tables of the residual, r."""
    table_rounding: Reals
    """How far, in l_2, float sums may have taken a row of those from its exact value."""
    delta: float
    divisor: int
    """What a row's sum of squares is divided by: 1, or the width if the row takes their mean."""

    @property
    def n_groups(self) -> int:
        return self.tracker.n_groups

    @cached_property
    def is_complete(self) -> Mask:
        """Whether each group's h is its whole stream, but for a slight rounding."""
        return self.tracker.is_complete(self.weights)

    @cached_property
    def rest(self) -> Factor:
        largest = self._largest(self.tables)
        sizes = [largest, self.tracker.largest(np.abs(self.taken)), self.weights.rounding]
        return Factor(self.tables, largest, unit_exponents(np.max(sizes, axis=0)))

    @cached_property
    def whole(self) -> Factor:
        if not self.taken.any() and not self.is_complete.any():
            return self.rest
        return Factor(self.whole_tables, self._largest(self.whole_tables), self.rest.exponents)

    def _largest(self, tables: Array) -> Reals:
        is_real = tables.dtype.kind == "f"
        return largest_counters(self.backend, tables) if is_real else np.zeros(self.n_groups)

    @np.errstate(over="ignore")
    def in_units(self, numbers: Reals, groups: Any = slice(None)) -> Reals:
        """Numbers of the given groups, by default one for each, in their groups' units."""
        return np.asarray(np.ldexp(numbers, -self.rest.exponents[groups]))

    @cached_property
    def rounding(self) -> Reals:
        """How far a row, as its products see it, may be from its exact value."""
        cut = math.sqrt(self.tables.shape[2]) * 2.0 ** (1 - _KEPT_BITS) * self.rest.largest
        return self.in_units(self.table_rounding + cut * ~self.weights.sum_exactly)

    def products(self, left: Factor, right: Factor) -> Reals:
        """Groups x rows: what each row makes of the inner product of two streams."""
        n_groups, depth, width = self.tables.shape
        sides = [(f.tables.reshape(-1, width), np.repeat(f.shifts, depth)) for f in (left, right)]
        found = read_products(self.backend, *sides[0], *sides[1]).reshape(n_groups, depth)
        exponents = left.shifts + right.shifts + left.exponents + right.exponents
        return np.ldexp(found, -exponents[:, None]) / self.divisor

    @cached_property
    def _row_squares(self) -> Reals:
        if self.is_complete.all():
            return np.zeros((self.n_groups, 1))
        return np.where(self.is_complete[:, None], 0, self.products(self.rest, self.rest))

    @cached_property
    def square(self) -> Reals:
        """Estimates |r|^2, the squared norm of the residual."""
        return np.asarray(np.median(self._row_squares, axis=1))

    @cached_property
    def is_zero_by_chance(self) -> Mask:
        """Whether r is estimated at 0, though keys that cancel in their buckets may be there."""
        _, depth, width = self.tables.shape
        # By Chebyshev's inequality, a row of a vector that is not 0 is 0 with at most this chance.
        is_small = min(2 / width, 1) ** depth > _NEGLIGIBLE
        may_hide_keys = is_small | self._row_squares.any(axis=1)
        return np.asarray(~self.is_complete & (self.square == 0) & may_hide_keys)

    def error(self, delta: float) -> float:
        """The relative error of `square`, which is exceeded with a probability of at most delta."""
        _, depth, width = self.tables.shape
        return relative_error(depth, width, delta)

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def norm_interval(self, error: Any) -> tuple[Reals, Reals]:
        """The two ends of |r|, if `square` has at most that relative error."""
        norm = np.sqrt(self.square)
        lower = np.maximum(norm - self.rounding, 0) / np.sqrt(1 + error)
        upper = np.where(error < 1, (norm + self.rounding) / np.sqrt(1 - error), np.inf)
        rounding_alone = self.in_units(self.weights.rounding)
        return np.where(self.is_complete, 0, lower), np.where(
            self.is_complete, rounding_alone, upper
        )

    @np.errstate(over="ignore")
    def count_margins(self, n_keys: Rows) -> Reals:
        """How far the medians of any of a group's `n_keys` keys may be from r, all at once.

        The margins are plain numbers, and not in the groups' units.
        """
        counts, places = np.unique(np.maximum(n_keys, 1), return_inverse=True)
        errors = np.array([self.error(self.delta / (2 * n)) for n in counts.tolist()])[places]
        margins = errors * self.norm_interval(errors)[1] / math.sqrt(2) + self.rounding
        margins = np.ldexp(margins, self.rest.exponents)
        margins = np.where(self.is_complete, self.weights.rounding, margins)
        # Adding a median to a counted total rounds once more.
        return np.asarray(
            margins + (margins > 0) * 2.0**-52 * self.tracker.largest(np.abs(self.taken))
        )
