"""AMSSketch: the tug-of-war sketch of F2."""

from functools import cached_property

from gpusketch.backends.interface import Backend
from gpusketch.primitives.combine import combine
from gpusketch.primitives.sum_equal import read_sums
from gpusketch.primitives.sum_signs import sum_signs
from gpusketch.primitives.updates import interruptible
from gpusketch.randomness import RowHashes, sign_hashes
from gpusketch.sketches.batch import CheckedChunk
from gpusketch.sketches.declarations import Declaration, Example
from gpusketch.sketches.kind import Change
from gpusketch.sketches.signed.counters import Counters, Table, has_floats
from gpusketch.sketches.signed.table import ANSWERS, BY_GROUP, COMPARISONS, SignedTableSketch


class TugOfWar(Counters):
    averages_rows = True

    @cached_property
    def _hashes(self) -> RowHashes:
        return sign_hashes(self.seed, self.depth, self.width)

    def prepare_update(self, state: Table, chunk: CheckedChunk) -> Change:
        summed, hashes = read_sums(state.backend, chunk.updates, has_floats(state)), self._hashes
        tracker, _ = state.ledger.tracker.with_chunk(chunk, state.backend)
        backend, table = state.backend, state.arrays["table"]
        added = backend.zeros(table.shape, table.dtype)
        for some in interruptible(summed, table.size, backend) if summed else ():
            sum_signs(backend, added, hashes, some)

        def change() -> None:
            combine(backend, table, added, 1)
            self.account(state, chunk, tracker)

        return change


@Declaration(
    TugOfWar,
    "ams",
    options={"width": "", "depth": ""},
    answers=ANSWERS,
    comparisons=COMPARISONS,
    by_group=BY_GROUP,
    examples={
        "": Example({"width": 40, "depth": 3}, cost=4),
        "floats": Example({"width": 62, "depth": 3}, 0.5, cost=4),
    },
)
class AMSSketch(SignedTableSketch):
    """The tug-of-war sketch of Alon, Matias and Szegedy (1996), for weights of any sign.

    Every counter adds every weight, with a 4-wise independent sign. A counter's square estimates
    F2; a row takes the mean of its squares, and the answer is the median of the rows. So

        P[ |f2() - F2| > epsilon F2 ] <= delta

    and tests/sketches/signed checks that. Width 1 and depth 1 is the basic estimator.

    `CountSketch` has the same memory and bounds, changes `depth` counters for a key and not
    all of them, and also finds heavy keys. Take this one only where a method asks for it by name,
    or needs each counter to be an estimator by itself. Its arguments are `CountSketch`'s.

    >>> s = AMSSketch(width=1, depth=1).update("a", -7)
    >>> s.f2().value
    49.0
    """

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        width: int | None = None,
        depth: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(TugOfWar(epsilon, delta, width, depth, seed), backend)
