"""A table of signed sums on a back end, which never wraps and knows how much it has rounded."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import INT64_MAX, Array
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError
from gpusketch.primitives.combine import combine

_FLOAT_LIMIT = sys.float_info.max / 4  # Leaves room for the difference of two counters.

# An update rounds at most four times, by 2^-53 of the largest counter each: when its weight becomes
# a float, when equal keys are summed, when it is added, and when a private sum joins the table.
_ROUNDING = 2.0**-51

# The bound grows with the gross weight even where signs cancel, so it is measured afresh this
# often, lest the allowance for rounding grow with the square of the stream's length.
_ROWS_BETWEEN_MEASURES = 2**24


@dataclass
class Counters:
    """int64 until a float arrives, then float64."""

    backend: Backend
    array: Array
    bound: int | float = 0
    """No counter is larger in size."""
    rounding: float = 0.0
    """No row is farther than this, in l_2, from its exact sums."""
    _rows_unmeasured: int = 0

    @classmethod
    def from_host(cls, table: NDArray[Any], rounding: float, backend: Backend) -> Self:
        return cls(backend, backend.from_host(table), _largest(table), rounding)

    @property
    def is_real(self) -> bool:
        return bool(self.array.dtype.kind == "f")

    def to_host(self) -> NDArray[Any]:
        return self.backend.to_host(self.array)

    def copy(self, backend: Backend) -> Self:
        return replace(self, backend=backend, array=backend.copy_from(self.backend, self.array))

    def make_room(self, total: int | float) -> None:
        """Prepare for weights whose sizes sum to `total`, or refuse them and change nothing."""
        is_real = self.is_real or isinstance(total, float)
        limit = _FLOAT_LIMIT if is_real else INT64_MAX
        if self.bound + total > limit:
            self.bound = _largest(self.to_host())
        if self.bound + total > limit:
            raise _overflow(
                f"weights whose sizes sum to {total} could take a counter, now up to {self.bound},",
                is_real,
            )
        if is_real:
            self._promote()

    def account(self, rows: int, total: int | float) -> None:
        """Note that `rows` updates, whose sizes sum to `total`, have been added."""
        self.bound += total
        if self.is_real:
            self.rounding += rows * _ROUNDING * self.bound
            self._rows_unmeasured += rows
            if self._rows_unmeasured >= max(_ROWS_BETWEEN_MEASURES, self.array.size):
                self.bound, self._rows_unmeasured = _largest(self.to_host()), 0

    def make_room_for(self, other: Self, sign: int) -> None:
        """Prepare for `combine`, or refuse and change nothing."""
        is_real = self.is_real or other.is_real
        limit = _FLOAT_LIMIT if is_real else INT64_MAX
        if self.bound + other.bound > limit:
            exact = np.float64 if is_real else object
            largest = _largest(self.to_host().astype(exact) + sign * other.to_host().astype(exact))
            if largest > limit:
                raise _overflow(f"combining these sketches takes a counter to {largest},", is_real)
        if is_real:
            self._promote()

    def combine(self, other: Self, sign: int) -> None:
        combine(self.backend, self.array, other.array, sign)
        self.bound += other.bound
        if self.is_real:
            self.bound = _largest(self.to_host())
            self.rounding += other.rounding + self._row_rounding(self.bound + other.bound)

    def _promote(self) -> None:
        if not self.is_real:
            promoted = self.backend.zeros(self.array.shape, np.float64)
            combine(self.backend, promoted, self.array, 1)
            self.rounding += self._row_rounding(self.bound) if self.bound > 2**53 else 0.0
            self.array = promoted

    def _row_rounding(self, largest: int | float) -> float:
        return math.sqrt(self.array.shape[1]) * _ROUNDING * largest


def is_in_range(table: NDArray[Any]) -> bool:
    """Whether a table is one that updates could have made."""
    if table.dtype not in (np.int64, np.float64):
        return False
    return _largest(table) <= (INT64_MAX if table.dtype == np.int64 else _FLOAT_LIMIT)


def _largest(table: NDArray[Any]) -> int | float:
    number = float if table.dtype.kind == "f" else int
    largest: int | float = max(number(table.max()), -number(table.min()))
    return largest


def _overflow(cause: str, is_real: bool) -> CounterOverflowError:
    limit = f"{_FLOAT_LIMIT:.3g}" if is_real else "2**63 - 1"
    remedy = "scale the weights down" if is_real else "use smaller batches or float weights"
    return CounterOverflowError(f"{cause} past {limit} and overflow; {remedy}").unchanged()
