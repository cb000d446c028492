"""StableSketch: l_p norms and distances, for p from 0.1 to 2."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import real_number, whole_number
from gpusketch.arrays import INT64_MAX
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError, warn
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.matrices import LEAST_P, RandomMatrix
from gpusketch.primitives.combine import combine
from gpusketch.primitives.sum_columns import sum_columns
from gpusketch.primitives.sum_equal import read_sums
from gpusketch.primitives.updates import RUN_LENGTH, Updates
from gpusketch.projections.stable_law import moment_miss, norm_with_interval
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.one_array import OneArraySketch
from gpusketch.sketches.sizing import SizeRule

_ROUNDING = 1.01 * 2.0**-53  # Of one float operation, with room for second-order terms.


class StableSketch(OneArraySketch, kind="StableSketch"):
    """Indyk's sketch (2006) of F_p, the sum of |total|^p over the keys. Weights may be any.

    Each counter is the l_p norm times a p-stable variate: Cauchy at p = 1, Gaussian at p = 2. The
    estimate is from their median size, or at p = 2 from their mean square, and

        P[ |moment() - F_p| > epsilon F_p ] <= delta

    taking the variates as random; tests/sketches/stable checks it. Deletions leave
    rounding behind, far more at a small p. The sketch bounds that, widens its intervals by it, and
    warns when it dominates. Its counters are `StableProjection`'s image of the keys' totals.

    >>> s = StableSketch(1)
    >>> s.update(["a", "b", "a"], [5, -3, 2])
    >>> 10 in s.norm()
    True

    Args:
        p: From 0.1 to 2.
        epsilon: The relative error of `moment`; 0.1 unless `size` is given.
        delta: The probability that an interval misses the exact answer.
        size: The number of counters, in place of `epsilon`. Each distinct key changes them all.
        seed: Fixes the variates; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _dtype = np.float64
    _rule = SizeRule("size", range(1, 2**26, 2), 0.1, partial(moment_miss, 1.0))

    def __init__(
        self,
        p: float,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        size: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        p = real_number("p", p, LEAST_P, 2)
        self._rule = replace(self._rule, miss=partial(moment_miss, p))
        super().__init__(self._rule.size(size, epsilon, delta), seed, backend)
        self._matrix = RandomMatrix.stable(self.seed, self.size, p)
        # Beside each counter, the state has the sum of its terms' sizes. No term has gone through
        # more than `_chain` roundings, and the product of the two bounds the counter's error.
        self._chain = 0
        self._gross_weight = 0.0

    @property
    def p(self) -> float:
        return self._matrix.p

    @property
    def size(self) -> int:
        return self._size.count

    def norm(self) -> Estimate[float]:
        """The l_p norm of the keys' totals, the p-th root of F_p."""
        return self._norm(*self._counters())

    def moment(self) -> Estimate[float]:
        """F_p, the sum of |total|^p over the keys."""
        norm = self.norm()
        with np.errstate(over="ignore"):
            value, lower, upper = np.power([norm.value, norm.lower, norm.upper], self.p).tolist()
        upper = max(upper, math.ulp(0)) if norm.upper else 0.0
        return replace(norm, value=_finite(value, "F_p"), lower=lower, upper=upper)

    def distance(self, other: Self) -> Estimate[float]:
        """The l_p distance between the two streams' totals."""
        self._require_compatible(other)
        (mine, my_rounding), (theirs, their_rounding) = self._counters(), other._counters()
        with np.errstate(all="ignore"):
            return self._norm(mine - theirs, my_rounding + their_rounding)

    def _counters(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        with self._held():
            sums, gross = self._snapshot()
            underflow = self.n_updates * math.ulp(0) if self._gross_weight else 0.0
            return sums, gross * (self._chain * _ROUNDING) + underflow

    def _norm(self, sums: NDArray[np.float64], rounding: NDArray[np.float64]) -> Estimate[float]:
        # A counter that one monstrous variate took to infinity could be anything.
        is_lost = ~(np.isfinite(sums) & np.isfinite(rounding))
        sums, rounding = np.where(is_lost, 0, sums), np.where(is_lost, np.inf, rounding)
        value, lower, upper = map(float, norm_with_interval(sums, rounding, self.p, self.delta))
        if value and np.median(rounding) > np.median(np.abs(sums)) / 2:
            warn(
                f"deletions have cancelled so much that the norm, about {value:.3g}, may be mostly "
                f"rounding. Trust only its interval, {lower:.3g} to {upper:.3g}, or sketch what is "
                "left by itself"
            )
        return Estimate(_finite(value, "the norm"), lower, upper, 1 - self.delta, guaranteed=True)

    @staticmethod
    def _shape_for(count: int) -> tuple[int, ...]:
        return (2, count)

    def _table(self) -> NDArray[Any]:
        return np.asarray(self._snapshot()[0])

    def _identity(self) -> dict[str, Any]:
        return {"p": self.p, **super()._identity()}

    def _make_room(self, total: float) -> None:
        limit = 2.0 ** (1000 - 60 / self.p)  # One variate in 2^60 passes 2^(60 / p).
        if self._gross_weight + total > limit:
            raise CounterOverflowError(
                f"weights whose sizes sum to more than {limit:.3g} could overflow a counter at "
                f"p={self.p}; scale the weights down"
            ).unchanged()

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        total = chunk.summary.total
        is_real = isinstance(total, float) or total > INT64_MAX
        summed = read_sums(self._backend, staged, is_real)
        if summed is None:
            return lambda: None
        change = self._backend.zeros(self._state.shape, np.float64)
        sum_columns(self._backend, change, self._matrix, summed)
        # Roundings in summing equal keys, in a product, within a run, and across the runs.
        chain = is_real * (staged.length - summed.length) + 2
        chain += min(summed.length, RUN_LENGTH) + summed.length // RUN_LENGTH
        return partial(self._add, change, 1, chain, total)

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        self._make_room(other._gross_weight)
        return partial(self._add, other._state, sign, other._chain, other._gross_weight)

    def _add(self, state: Any, sign: int, chain: int, gross_weight: float) -> None:
        with np.errstate(all="ignore"):
            combine(self._backend, self._state[0], state[0], sign)
            combine(self._backend, self._state[1], state[1], 1)
        self._chain = max(self._chain, chain) + 1
        self._gross_weight += gross_weight

    def _saved(self) -> Saved:
        saved = super()._saved()
        saved.scalars.update(chain=self._chain, gross_weight=self._gross_weight)
        return saved

    def _finish_restoring(self, saved: Saved, state: NDArray[Any]) -> None:
        self._chain = whole_number("chain", saved.scalars["chain"], 0, 2**128)
        self._gross_weight = real_number(
            "gross_weight", saved.scalars["gross_weight"], 0, 2.0**1000
        )
        if (state[1] < 0).any():
            raise ValueError("its sums of sizes are negative")


def _finite(value: float, name: str) -> float:
    if not math.isfinite(value):
        raise CounterOverflowError(f"{name} is more than a float holds; scale the weights down")
    return value
