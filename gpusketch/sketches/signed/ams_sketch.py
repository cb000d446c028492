"""AMSSketch: the tug-of-war sketch of F2."""

from collections.abc import Callable

from gpusketch.backends.interface import Backend
from gpusketch.primitives.sum_equal import read_sums
from gpusketch.primitives.sum_signs import sum_signs
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import sign_hashes
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.signed.table import SignedTableSketch
from gpusketch.sketches.signed.table_size import TableSize


class AMSSketch(SignedTableSketch, kind="AMSSketch"):
    """The tug-of-war sketch of Alon, Matias and Szegedy (1996), for weights of any sign.

    Every counter adds every weight, with a 4-wise independent sign. A counter's square estimates
    F2; a row takes the mean of its squares, and the answer is the median of the rows. So

        P[ |f2() - F2| > epsilon F2 ] <= delta

    and tests/sketches/signed checks that. Width 1 and depth 1 is the basic estimator.

    `CountSketch` has the same memory and bounds, changes `depth` counters for a key and not
    all of them, and also finds heavy keys. Take this one only where a method asks for it by name,
    or needs each counter to be an estimator by itself. Its arguments are `CountSketch`'s.

    >>> s = AMSSketch(width=1, depth=1)
    >>> s.update("a", -7)
    >>> s.f2().value
    49.0
    """

    _averages_rows = True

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
        super().__init__(TableSize.from_arguments(epsilon, delta, width, depth), seed, backend)
        self._hashes = sign_hashes(self.seed, self.depth, self.width)

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        summed = read_sums(self._backend, staged, self._counters.is_real)

        def apply() -> None:
            if summed is not None:
                sum_signs(self._backend, self._counters.array, self._hashes, summed)
            self._counters.account(staged.length, chunk.summary.total)

        return apply
