"""HyperLogLog and MinHash: how many distinct keys a stream without deletions has.

tests/sketches/distinct checks their errors and intervals.
"""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import Backend
from gpusketch.estimate import Estimate
from gpusketch.primitives.combine import keep_highest
from gpusketch.primitives.min_hashes import min_hashes
from gpusketch.primitives.scatter_max import scatter_max
from gpusketch.primitives.updates import interruptible
from gpusketch.randomness import Purpose, mix_keys
from gpusketch.sketches.base import Parameter, require_compatible
from gpusketch.sketches.batch import CheckedChunk
from gpusketch.sketches.declarations import Answer, Declaration, Example
from gpusketch.sketches.distinct import estimators
from gpusketch.sketches.key_sketch import KeySketch
from gpusketch.sketches.kind import Change, Field, SizedKind, State
from gpusketch.sketches.sizing import SizeRule

_PRECISIONS = SizeRule("precision", range(4, 19), 0.025, estimators.hyperloglog_miss)
_SIZES = SizeRule("size", range(2, 2**22 + 1), 0.1, estimators.gamma_miss)
_COUNT = {"count": Answer("distinct", lambda sketch: sketch.count())}
_UNION = {"union": Answer("distinct in either", lambda a, b: (a + b).count())}


def _keep_highest(backend: Backend, mine: Array, theirs: Array, sign: int) -> None:
    """Each word is the highest that any key gave it, so repeats change nothing."""
    keep_highest(backend, mine, theirs)


class Registers(SizedKind[None]):
    takes_sums = True
    deleting_kind = "L0Sketch"

    def __init__(
        self, epsilon: float | None, delta: float, precision: int | None, seed: int
    ) -> None:
        size = _PRECISIONS.size(precision, epsilon, delta)
        self.precision = size.counts["precision"]
        registers = Field((2**self.precision,), np.uint8, _keep_highest, most=65 - self.precision)
        super().__init__({"state": registers}, size, seed)
        self.mix_keys = mix_keys(self.seed, Purpose.REGISTERS, 1)

    def needs_scratch(self, state: State[None]) -> bool:
        return False

    def prepare_update(self, state: State[None], chunk: CheckedChunk) -> Change:
        if not chunk.summary.largest:
            return lambda: None
        return partial(
            scatter_max, state.backend, state.arrays["state"], self.mix_keys, chunk.updates
        )


@Declaration(
    Registers,
    "hyperloglog hll",
    options={"precision": ""},
    answers=_COUNT,
    comparisons=_UNION,
    examples={"": Example({"precision": 5}), "precision 18": Example({"precision": 18})},
)
class HyperLogLog(KeySketch):
    """The distinct count that most users should pick (Flajolet et al., 2007; Ertl, 2017).

    With 2^precision registers of a byte, the relative standard error is 1.04 / sqrt(2^precision),
    and less for small counts. There is no table of corrections. The interval is asymptotic, so
    `guaranteed` is false. Any weight above 0 counts a key, and a weight of 0 does not.

    >>> s = HyperLogLog().update(["ORD", "ATL", "ORD", None])
    >>> int(s.count())
    2

    Args:
        epsilon: The relative error of `count`; 0.025, for precision 14, unless that is given.
        delta: The probability that the interval misses the exact answer.
        precision: From 4 to 18, in place of `epsilon`.
        seed: Fixes the hash; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    epsilon = Parameter[float]("As it was asked for, or else as the size gives it at `delta`.")
    precision = Parameter[int]()

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        precision: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(Registers(epsilon, delta, precision, seed), backend)

    def count(self) -> Estimate[float]:
        """The number of distinct keys."""
        return self._ask(
            lambda state: estimators.count_from_registers(
                self._kind.table(state), self.delta, state.n_keys
            )
        )


class Minima(SizedKind[None]):
    """They are kept as complements, so that zeros are an empty sketch."""

    takes_sums = True
    deleting_kind = "L0Sketch"

    def __init__(self, epsilon: float | None, delta: float, size: int | None, seed: int) -> None:
        sized = _SIZES.size(size, epsilon, delta)
        self.size = sized.counts["size"]
        super().__init__({"state": Field((self.size,), np.uint64, _keep_highest)}, sized, seed)

    @cached_property
    def mix_keys(self) -> Words:
        return mix_keys(self.seed, Purpose.MIN_HASH, self.size)

    def prepare_update(self, state: State[None], chunk: CheckedChunk) -> Change:
        backend, words = state.backend, state.arrays["state"]
        raised = backend.zeros(words.shape, words.dtype)
        for some in interruptible(chunk.updates, self.size, backend):
            min_hashes(backend, raised, self.mix_keys, some)
        return partial(keep_highest, backend, words, raised)

    def table(self, state: State[None]) -> NDArray[Any]:
        return ~super().table(state)


@Declaration(
    Minima,
    "minhash",
    options={"size": ""},
    answers=_COUNT,
    comparisons={"jaccard": Answer("Jaccard similarity", lambda a, b: a.jaccard(b)), **_UNION},
    examples={"": Example({"size": 7}, cost=4)},
)
class MinHash(KeySketch):
    """The least of each of `size` independent hashes: distinct counts and Jaccard similarity.

    The count is unbiased, and ``P[ |count() - n| > epsilon n ] <= delta`` by its exact law, taking
    the hashes as random. A similarity J has the standard error sqrt(J (1 - J) / size). For counts
    alone, `HyperLogLog` is eight times smaller, and far faster.

    >>> a, b = MinHash().update(range(0, 600)), MinHash().update(range(300, 900))
    >>> 1 / 3 in a.jaccard(b), 900 in (a + b).count()
    (True, True)

    Args:
        epsilon: The relative error of `count`; 0.1 unless `size` is given.
        size: The number of hashes, in place of `epsilon`. The rest are as for `HyperLogLog`.
    """

    epsilon = Parameter[float]("As it was asked for, or else as the size gives it at `delta`.")
    size = Parameter[int]()

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        size: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(Minima(epsilon, delta, size, seed), backend)

    def count(self) -> Estimate[float]:
        """The number of distinct keys."""
        return self._ask(
            lambda state: estimators.count_from_minima(
                self._kind.table(state), self.delta, state.n_keys
            )
        )

    def jaccard(self, other: Self) -> Estimate[float]:
        """The share of all keys that both streams have. It is 1 if both are empty."""
        require_compatible(self, other)
        return estimators.jaccard_from_minima(self.table, other.table, self.delta)
