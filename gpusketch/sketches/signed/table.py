"""What CountSketch and AMSSketch answer alike: F2, and all that follows from it."""

from typing import Self

from gpusketch.estimate import Estimate
from gpusketch.sketches.base import Parameter, require_compatible
from gpusketch.sketches.declarations import Answer
from gpusketch.sketches.grouped import pairs
from gpusketch.sketches.scaling import LinearSketch
from gpusketch.sketches.signed import second_moment
from gpusketch.sketches.signed.counters import Counters, Table

ANSWERS = {"f2": Answer("F2", lambda s: s.f2()), "norm": Answer("norm", lambda s: s.norm())}
BY_GROUP = {"f2": pairs.moments, "norm": pairs.norms}
COMPARISONS = {
    "inner": Answer("join size", lambda a, b: a.inner(b)),
    "distance": Answer("distance", lambda a, b: a.distance(b)),
}


class SignedTableSketch(LinearSketch):
    _kind: Counters
    epsilon = Parameter[float]("As it was asked for, or else as the size gives it at `delta`.")
    width = Parameter[int]()
    depth = Parameter[int]()

    def f2(self) -> Estimate[float]:
        """The sum of the squares of the keys' totals: the size of the stream's self-join."""
        return self._ask(lambda state: second_moment.f2(self._kind.residual(state)))

    def norm(self) -> Estimate[float]:
        """The l_2 norm of the keys' totals, the root of F2."""
        return self._ask(lambda state: second_moment.norm(self._kind.residual(state)))

    def inner(self, other: Self) -> Estimate[float]:
        """The sum over keys of the product of their two totals: the size of the streams' join.

        The error is a share of the product of the norms of what is not counted, so the interval is
        wide for a small join of large tables.
        """
        return second_moment.inner(*map(self._kind.residual, self._copies(other)))

    def distance(self, other: Self) -> Estimate[float]:
        """The l_2 distance between the two streams' totals."""
        return second_moment.norm(self._kind.residual(self._kind.difference(*self._copies(other))))

    def _copies(self, other: Self) -> list[Table]:
        require_compatible(self, other)
        return [each._ask(each._kind.copied, self._state.backend) for each in (self, other)]
