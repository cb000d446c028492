"""StableSketch: l_p norms and distances, for p from 0.1 to 2."""

from typing import Self

import numpy as np

from gpusketch.arrays import Reals
from gpusketch.backends.interface import Backend
from gpusketch.estimate import Estimate
from gpusketch.sketches.base import Parameter, require_compatible
from gpusketch.sketches.declarations import Answer, Declaration, Example
from gpusketch.sketches.grouped import pairs
from gpusketch.sketches.scaling import LinearSketch
from gpusketch.sketches.stable.stable_sums import StableSums


@Declaration(
    StableSums,
    "stable",
    options={"p": "from 0.1 to 2", "size": ""},
    answers={
        "norm": Answer("norm", lambda s: s.norm()),
        "moment": Answer("F_p", lambda s: s.moment()),
    },
    by_group={"norm": pairs.norms, "moment": pairs.moments},
    comparisons={"distance": Answer("distance", lambda a, b: a.distance(b))},
    examples={"": Example({"p": 0.7, "size": 9}, cost=8)},
)
class StableSketch(LinearSketch):
    """Indyk's sketch (2006) of F_p, the sum of |total|^p over the keys. Weights may be any.

    Each counter is the l_p norm times a p-stable variate: Cauchy at p = 1, Gaussian at p = 2. The
    estimate is from their median size, or at p = 2 from their mean square, and

        P[ |moment() - F_p| > epsilon F_p ] <= delta

    taking the variates as random; tests/sketches/stable checks it. Deletions leave
    rounding behind, far more at a small p. The sketch bounds that, widens its intervals by it, and
    warns when it dominates. Its counters are `StableProjection`'s image of the keys' totals.

    >>> s = StableSketch(1).update(["a", "b", "a"], [5, -3, 2])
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

    _kind: StableSums
    epsilon = Parameter[float]("As it was asked for, or else as the size gives it at `delta`.")
    p = Parameter[float]()
    size = Parameter[int]()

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
        super().__init__(StableSums(p, epsilon, delta, size, seed), backend)

    def norm(self) -> Estimate[float]:
        """The l_p norm of the keys' totals, the p-th root of F_p."""
        return self._ask(self._kind.own_norm)

    def moment(self) -> Estimate[float]:
        """F_p, the sum of |total|^p over the keys."""
        return self._kind.moment(self.norm())

    def distance(self, other: Self) -> Estimate[float]:
        """The l_p distance between the two streams' totals."""
        require_compatible(self, other)
        (mine, my_rounding), (theirs, their_rounding) = self._counters(), other._counters()
        with np.errstate(all="ignore"):
            return self._kind.norm(mine - theirs, my_rounding + their_rounding)

    def _counters(self) -> tuple[Reals, Reals]:
        return self._ask(self._kind.counters)
