"""HyperLogLog and MinHash: how many distinct keys a stream without deletions has.

tests/sketches/distinct checks their errors and intervals.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.interface import Backend
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.primitives.combine import keep_highest
from gpusketch.primitives.min_hashes import min_hashes
from gpusketch.primitives.scatter_max import scatter_max
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import Purpose, mix_keys
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.distinct import estimators as distinct
from gpusketch.sketches.one_array import OneArraySketch
from gpusketch.sketches.sizing import SizeRule


class _HighestSketch(OneArraySketch):
    """Each word of the state is the highest that any key gave it, so repeats change nothing."""

    _deleting_kind = "L0Sketch"

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        return partial(keep_highest, self._backend, self._state, other._state)


class HyperLogLog(_HighestSketch, kind="HyperLogLog"):
    """The distinct count that most users should pick (Flajolet et al., 2007; Ertl, 2017).

    With 2^precision registers of a byte, the relative standard error is 1.04 / sqrt(2^precision),
    and less for small counts. There is no table of corrections. The interval is asymptotic, so
    `guaranteed` is false. Any weight above 0 counts a key, and a weight of 0 does not.

    >>> s = HyperLogLog()
    >>> s.update(["ORD", "ATL", "ORD", None])
    >>> int(s.count())
    2

    Args:
        epsilon: The relative error of `count`; 0.025, for precision 14, unless that is given.
        delta: The probability that the interval misses the exact answer.
        precision: From 4 to 18, in place of `epsilon`.
        seed: Fixes the hash; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _dtype = np.uint8
    _rule = SizeRule("precision", range(4, 19), 0.025, distinct.hyperloglog_miss)

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        precision: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(self._rule.size(precision, epsilon, delta), seed, backend)
        self._mix_keys = mix_keys(self.seed, Purpose.REGISTERS, 1)

    @property
    def precision(self) -> int:
        return self._size.count

    def count(self) -> Estimate[float]:
        """The number of distinct keys."""
        return distinct.count_from_registers(self._snapshot(), self.delta)

    @staticmethod
    def _shape_for(count: int) -> tuple[int, ...]:
        return (2**count,)

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        if not chunk.summary.largest:
            return lambda: None
        return partial(scatter_max, self._backend, self._state, self._mix_keys, staged)

    def _finish_restoring(self, saved: Saved, state: NDArray[Any]) -> None:
        if state.max() > 65 - self.precision:
            raise ValueError("its registers hold numbers that no keys could have made")


class MinHash(_HighestSketch, kind="MinHash"):
    """The least of each of `size` independent hashes: distinct counts and Jaccard similarity.

    The count is unbiased, and ``P[ |count() - n| > epsilon n ] <= delta`` by its exact law, taking
    the hashes as random. A similarity J has the standard error sqrt(J (1 - J) / size). For counts
    alone, `HyperLogLog` is eight times smaller, and far faster.

    >>> a, b = MinHash(), MinHash()
    >>> a.update(range(0, 600))
    >>> b.update(range(300, 900))
    >>> 1 / 3 in a.jaccard(b), 900 in (a + b).count()
    (True, True)

    Args:
        epsilon: The relative error of `count`; 0.1 unless `size` is given.
        size: The number of hashes, in place of `epsilon`. The rest are as for `HyperLogLog`.
    """

    _dtype = np.uint64
    _rule = SizeRule("size", range(2, 2**22 + 1), 0.1, distinct.gamma_miss)

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        size: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(self._rule.size(size, epsilon, delta), seed, backend)
        self._mix_keys = mix_keys(self.seed, Purpose.MIN_HASH, self.size)

    @property
    def size(self) -> int:
        return self._size.count

    def count(self) -> Estimate[float]:
        """The number of distinct keys."""
        return distinct.count_from_minima(self._table(), self.delta)

    def jaccard(self, other: Self) -> Estimate[float]:
        """The share of all keys that both streams have. It is 1 if both are empty."""
        self._require_compatible(other)
        return distinct.jaccard_from_minima(self._table(), other._table(), self.delta)

    @staticmethod
    def _shape_for(count: int) -> tuple[int, ...]:
        return (count,)

    def _table(self) -> NDArray[Any]:
        return ~self._snapshot()  # Kept as complements, so that zeros are an empty sketch.

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        return partial(min_hashes, self._backend, self._state, self._mix_keys, staged)
