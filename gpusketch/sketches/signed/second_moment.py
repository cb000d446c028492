"""Estimates from a table whose rows are independent random sign sketches of one vector.

Sums of squares are kept as fractions, so that nothing overflows or underflows before the end.
"""

import math
import statistics
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.errors import CounterOverflowError
from gpusketch.estimate import Estimate
from gpusketch.sketches.signed.table_size import relative_error


@dataclass(frozen=True, eq=False)
class SignedRows:
    """A snapshot of a depth x width table. Its intervals fail with probability `delta`."""

    table: NDArray[Any]
    rounding: float
    """How far, in l_2, float sums may have taken a row from its exact value."""
    delta: float
    divisor: int = 1
    """Of a row's sum of squares: 1, or the width where the row takes their mean."""

    def f2(self) -> Estimate[float]:
        lower, upper = self._norm_interval(self.delta)
        square = _as_float(self._square, "F2")
        if upper > 0:  # Where the square underflows, the interval must still hold it.
            upper = max(upper * upper, math.ulp(0))
        return self._estimate(square, min(lower * lower, square), upper)

    def norm(self) -> Estimate[float]:
        return self._estimate(self._root, *self._norm_interval(self.delta))

    def inner(self, other: Self) -> Estimate[float]:
        # A third of delta each for the two norms and for the product itself.
        share = self.delta / 3
        value = _as_float(
            _median_product(self.table, other.table) / self.divisor, "the inner product"
        )
        if self._error(share) >= 1:
            return self._estimate(value, -math.inf, math.inf)
        mine, theirs = self._norm_interval(share)[1], other._norm_interval(share)[1]
        margin = self._error(share) * mine * theirs
        if self.rounding or other.rounding:
            margin += self.rounding * (other._longest_row + other.rounding)
            margin += other.rounding * self._longest_row
        if mine and theirs:
            margin = max(margin, math.ulp(0))
        return self._estimate(value, value - margin, value + margin)

    def minus(self, other: Self) -> Self:
        mine, theirs = self.table, other.table
        rounding = self.rounding + other.rounding
        if mine.dtype.kind == theirs.dtype.kind == "i":
            # Subtract before rounding, in halves, since the difference may pass 2^63.
            low = 2**32 - 1
            difference = ((mine >> 32) - (theirs >> 32)) * 2.0**32 + ((mine & low) - (theirs & low))
        else:
            difference = mine - theirs
            whole = [table for table in (mine, theirs) if table.dtype.kind == "i"]
            rounding += sum(float(np.linalg.norm(t[np.abs(t) > 2**53] * 2.0**-53)) for t in whole)
        return type(self)(difference, rounding, self.delta, self.divisor)

    def count_margin(self, n_keys: int) -> float:
        """How far any of `n_keys` estimated counts may be off, all at once."""
        share = self.delta / (2 * n_keys)
        return self._error(share) * self._norm_interval(share)[1] / math.sqrt(2) + self.rounding

    @cached_property
    def _row_squares(self) -> list[Fraction]:
        return [square / self.divisor for square in _row_products(self.table, self.table)]

    @cached_property
    def _square(self) -> Fraction:
        return statistics.median(self._row_squares)

    @cached_property
    def _root(self) -> float:
        return _root(self._square)

    @cached_property
    def _longest_row(self) -> float:
        return _root(max(self._row_squares))

    def _error(self, delta: float) -> float:
        depth, width = self.table.shape
        return relative_error(depth, width, delta)

    def _norm_interval(self, delta: float) -> tuple[float, float]:
        error = self._error(delta)
        lower = max(self._root - self.rounding, 0.0) / math.sqrt(1 + error)
        return lower, (self._root + self.rounding) / math.sqrt(1 - error) if error < 1 else math.inf

    def _estimate(self, value: float, lower: float, upper: float) -> Estimate[float]:
        return Estimate(value, lower, upper, 1 - self.delta, guaranteed=True)


def _median_product(left: NDArray[Any], right: NDArray[Any]) -> Fraction:
    return statistics.median(_row_products(left, right))


def _row_products(left: NDArray[Any], right: NDArray[Any]) -> list[Fraction]:
    products = []
    for mine, theirs in zip(left, right, strict=True):
        (x, x_exponent), (y, y_exponent) = _scaled(mine), _scaled(theirs)
        # Not BLAS, whose order of summation varies from one machine to the next.
        products.append(Fraction(float((x * y).sum())) * Fraction(2) ** (x_exponent + y_exponent))
    return products


def _scaled(row: NDArray[Any]) -> tuple[NDArray[np.float64], int]:
    """Floats below 1 in size, and the power of two that restores them."""
    floats = row.astype(np.float64, copy=False)
    exponent = math.frexp(np.abs(floats).max())[1]
    return np.ldexp(floats, -exponent), exponent


def _root(square: Fraction) -> float:
    exponent = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    root = Fraction(math.sqrt(square / Fraction(4) ** exponent)) * Fraction(2) ** exponent
    return _as_float(root, "the norm")


def _as_float(number: Fraction, name: str) -> float:
    try:
        return float(number)
    except OverflowError:
        digits = math.log10(abs(number.numerator)) - math.log10(number.denominator)
        raise CounterOverflowError(
            f"{name} is about 1e{digits:.0f} in size, more than a float holds; "
            "scale the weights down"
        ) from None
