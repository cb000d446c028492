"""CountSketch: F2, join sizes, distances, counts and heavy keys from one small table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.backends.interface import Backend
from gpusketch.estimate import Estimate
from gpusketch.inputs.chunks import key_column
from gpusketch.sketches.declarations import Declaration, Example
from gpusketch.sketches.signed.buckets import Buckets
from gpusketch.sketches.signed.table import ANSWERS, COMPARISONS, SignedTableSketch


def _top(sketch: "CountSketch", top: int) -> dict[str, Any]:
    if not sketch.track:
        return {}
    return {"top": [{"key": key, "count": n} for key, n in sketch.top(min(top, sketch.track))]}


@Declaration(
    Buckets,
    "countsketch count",
    options={"width": "", "depth": "", "track": "keep this many heavy keys"},
    answers=ANSWERS,
    comparisons=COMPARISONS,
    details=_top,
    examples={
        "": Example({"width": 100, "depth": 3}),
        "default size": Example({}),
        "large weights": Example({"track": 9}, 2**31),
        "floats, tracking": Example({"track": 9}, 0.5),
    },
)
class CountSketch(SignedTableSketch):
    """The sketch of Charikar, Chen and Farach-Colton (2002), for weights of any sign.

    Each row of a depth x width table adds a key's weight, with a random sign, to a random bucket.
    With x the vector of the keys' totals and F2 the sum of their squares,

        P[ |f2() - F2| > epsilon F2 ] <= delta

    for any stream that does not depend on the seed. The hashes are 4-wise independent, which is
    all that the proof needs; tests/sketches/signed checks every interval.

    >>> s = CountSketch(track=10)
    >>> s.update(["ORD", "ATL", "ORD", "LAX"], weights=[2, 4, 3, 1])
    >>> s.update("LAX", -1)
    >>> print(s.f2())
    41 (39.05 to 43.16, 99% confidence)
    >>> [(key, count.value) for key, count in s.top(2)]
    [('ORD', 5.0), ('ATL', 4.0)]

    Args:
        epsilon: The relative error of `f2`; 0.05 unless `width` and `depth` are given.
        delta: The probability that an interval misses the exact answer.
        width, depth: The table's shape, in place of `epsilon`.
        track: Keep up to this many candidates for `top` as the stream passes. Every key with more
            than 1.04 / track of the stream's total |weight| is among them. Tracking can miss a
            key that only deletions of others make heavy.
        seed: Fixes the hashes; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _kind: Buckets

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        width: int | None = None,
        depth: int | None = None,
        track: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(Buckets(epsilon, delta, width, depth, track, seed), backend)

    @property
    def track(self) -> int:
        return int(self._state.ledger.tracker.track)

    def query(self, keys: Any) -> Estimate[NDArray[np.float64]]:
        """Each key's total, as one Estimate of arrays. A missing key gets NaN.

        The confidence is for each key by itself. The error is a share of the whole stream's norm,
        so only heavy keys get a small relative error.
        """
        return self._ask(self._kind.query, key_column(keys, self._state.backend))

    def top(self, k: int, candidates: Any = None) -> list[tuple[Any, Estimate[float]]]:
        """Up to `k` (key, total) pairs, the largest in size first, with keys as they were given.

        The keys come from `candidates`, or else from those kept by ``track=``. The confidence
        covers all candidates at once. Among very many, a light key that shares most of its buckets
        with heavy ones can look heavy; then this warns, and names the depth that is needed.
        """
        column = None if candidates is None else key_column(candidates, self._state.backend)
        return self._ask(self._kind.top, whole_number("k", k, 0, 2**63), column)
