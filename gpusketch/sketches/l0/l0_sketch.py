"""L0Sketch: how many keys survive a stream with deletions, and one of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError, UndecidedError
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.primitives.combine import combine_modulo
from gpusketch.primitives.scatter_cells import scatter_key_cells
from gpusketch.primitives.scatter_cells.codes import WIDE_PRIME, lone_keys, modulus_of
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import Purpose, mix, mix_keys
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.l0.occupancy import count_from_occupancy, occupancy_miss
from gpusketch.sketches.one_array import OneArraySketch
from gpusketch.sketches.sizing import SizeRule

_LEVELS = 40
_MOST_WEIGHT = WIDE_PRIME // 2


class L0Sketch(OneArraySketch, kind="L0Sketch"):
    """Counts and samples the keys whose total is not zero. Weights are whole, of any sign.

    A key falls in one cell, on level n with probability 2^-(n + 1). A cell shows whether it holds
    no surviving key, one, or more, and gives a lone one back. The count is the likeliest under that
    picture: exact and guaranteed when every key is alone, and else with an asymptotic interval.
    tests/sketches/l0 checks it.

    Cells are modulo 2^61 - 1, so a key's total must stay below 2^60 in size. The sketch cannot see
    totals, so it refuses to go on once the sizes of all its weights sum to that.

    >>> old, new = L0Sketch(), L0Sketch()
    >>> old.update(range(1_000_000))
    >>> new.update([*range(1_000_000), 42])
    >>> (new - old).count().value, (new - old).sample()
    (1.0, (42, 1))

    Args:
        epsilon: The relative error of `count`; 0.05 unless `width` is given.
        delta: The probability that the interval misses the exact answer.
        width: The cells on each of the 40 levels, in place of `epsilon`; at least 64.
        seed: Fixes the hashes; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _dtype = np.uint64
    _rule = SizeRule("width", range(64, 2**22 + 1), 0.05, occupancy_miss)
    _needs_whole_weights = True

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float = 0.01,
        width: int | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        super().__init__(self._rule.size(width, epsilon, delta), seed, backend)
        self._mix_keys = mix_keys(self.seed, Purpose.KEY_CELLS, 3)
        self._gross_weight = 0

    @property
    def width(self) -> int:
        return self._size.count

    def count(self) -> Estimate[float]:
        """The number of keys whose total is not zero."""
        cells = self._snapshot()
        lone = np.bincount(lone_keys(cells, self._mix_keys)[0], minlength=_LEVELS)
        crowded = cells.any(axis=2).sum(axis=1) - lone
        return count_from_occupancy(lone, crowded, self.width, self.delta)

    def sample(self) -> tuple[int, int] | None:
        """A uniform survivor's `fingerprint` and its exact total, or None if there is none.

        The seed fixes the choice. If no survivor is alone in its cell, which has a probability of
        at most 1 / (3 width), this raises `UndecidedError`.
        """
        cells = self._snapshot()
        _, keys, totals = lone_keys(cells, self._mix_keys)
        if len(keys):
            chosen = int(np.argmin(mix(keys, self._mix_keys[2])))
            return int(keys[chosen]), totals[chosen]
        if cells.any():
            raise UndecidedError(
                "keys survive, but none is alone in its cell; sketch the stream again with another "
                "seed or a smaller epsilon"
            )
        return None

    @staticmethod
    def _shape_for(count: int) -> tuple[int, ...]:
        return (_LEVELS, count, 3)

    def _snapshot(self) -> NDArray[Any]:
        return np.asarray(super()._snapshot() % WIDE_PRIME)

    def _detach_state(self, source: Backend) -> None:
        self._state = self._backend.from_host(source.to_host(self._state) % modulus_of(self._state))

    def _make_room(self, total: int | float) -> None:
        if self._gross_weight + total > _MOST_WEIGHT:
            raise CounterOverflowError(
                f"weights whose sizes sum to {total}, after {self._gross_weight}, could take a "
                "key's total to 2**60, where it would wrap unseen; scale the weights down"
            ).unchanged()

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        scatter = partial(scatter_key_cells, self._backend, self._state, self._mix_keys, staged)
        return partial(self._change, scatter, int(chunk.summary.total))

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        self._make_room(other._gross_weight)
        combine = partial(combine_modulo, self._backend, self._state, other._state, sign)
        return partial(self._change, combine, other._gross_weight)

    def _change(self, change_cells: Callable[[], None], gross_weight: int) -> None:
        change_cells()
        self._gross_weight += gross_weight

    def _saved(self) -> Saved:
        saved = super()._saved()
        saved.scalars.update(gross_weight=self._gross_weight)
        return saved

    def _finish_restoring(self, saved: Saved, state: NDArray[Any]) -> None:
        gross_weight = saved.scalars["gross_weight"]
        self._gross_weight = whole_number("gross_weight", gross_weight, 0, _MOST_WEIGHT)
        if state.max() >= WIDE_PRIME:
            raise ValueError("its cells hold numbers that no updates could have made")
