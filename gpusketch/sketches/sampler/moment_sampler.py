"""MomentSampler: F_k for any k from 1 up, and entropy, from one pass of samples."""

import sys
from collections.abc import Callable
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import proportion, real_number, whole_number
from gpusketch.arrays import INT64_MAX, as_words
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError, InvalidTypeError, InvalidValueError, warn
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import Purpose, mix_keys
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.key_sketch import KeySketch
from gpusketch.sketches.sampler import sampled_moments
from gpusketch.sketches.sampler.reservoirs import Reservoirs

_MAX_SIZE = 2**26


class MomentSampler(KeySketch, kind="MomentSampler"):
    """The sampling estimator of Alon, Matias and Szegedy (1996). It cannot merge or delete.

    It keeps `size` uniform positions in the stream, and counts each one's key from there on. Both
    estimates are unbiased. Entropy's interval is proved. So is a moment's, if `n_distinct` bounds
    the number of keys, as `for_accuracy` sets it:

        P[ |moment(k) - F_k| > epsilon F_k ] <= delta

    Without that it rests on the samples' spread, and `guaranteed` is false: a key with less than
    about 1 / size of the weight can go unsampled and still dominate F_k. Weights are whole and not
    negative. tests/sketches/sampler checks all this.

    >>> s = MomentSampler()
    >>> s.update(["a", "b", "a"], [3, 2, 1])
    >>> 4**3 + 2**3 in s.moment(3), 0.918 in s.entropy()
    (True, True)

    Args:
        size: The number of samples. The work for an update does not grow with it.
        n_distinct: Your promise that the stream has no more distinct keys than this.
        delta: The probability that an interval misses the exact answer.
        seed: Fixes the positions; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _deleting_kind = "StableSketch (up to F_2)"
    _needs_whole_weights = True

    def __init__(
        self,
        *,
        size: int = 4096,
        n_distinct: int | None = None,
        delta: float = 0.01,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        self._delta = proportion("delta", delta)
        self._n_distinct = n_distinct if n_distinct is None else _checked_distinct(n_distinct)
        super().__init__(seed, backend)
        self._reservoirs = Reservoirs.empty(whole_number("size", size, 1, _MAX_SIZE))
        self._mix_key = mix_keys(self.seed, Purpose.RESERVOIRS, 1)[0]
        # A pass costs about `size`, so short chunks wait until they are that long together.
        self._waiting: list[tuple[NDArray[np.uint64], NDArray[np.int64]]] = []
        self._rows_waiting = self._total = 0

    @classmethod
    def for_accuracy(
        cls,
        k: float,
        n_distinct: int,
        epsilon: float = 0.1,
        delta: float = 0.01,
        *,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> Self:
        """Enough samples to prove F_k within epsilon, for any stream of `n_distinct` keys."""
        accuracy = proportion("epsilon", epsilon), proportion("delta", delta)
        try:
            size = sampled_moments.samples_for(
                _checked_k(k), _checked_distinct(n_distinct), *accuracy
            )
        except ArithmeticError:
            size = sys.maxsize
        if size > _MAX_SIZE:
            raise InvalidValueError(
                f"proving F_{k} of {n_distinct:,} keys within {epsilon} needs more than "
                f"{_MAX_SIZE:,} samples; raise epsilon, or give size= and forgo the proof"
            )
        return cls(size=size, n_distinct=n_distinct, delta=delta, seed=seed, backend=backend)

    @property
    def size(self) -> int:
        return len(self._reservoirs.keys)

    @property
    def n_distinct(self) -> int | None:
        return self._n_distinct

    @property
    def delta(self) -> float:
        return self._delta

    @property
    def nbytes(self) -> int:
        """The size of the samples."""
        return sum(array.nbytes for array in self._reservoirs.arrays.values())

    def moment(self, k: float) -> Estimate[float]:
        """F_k, the sum of the k-th powers of the keys' totals, for any real k from 1 up."""
        samples, n_distinct = self._samples(), self.n_distinct
        if n_distinct is not None and (seen := len(np.unique(samples.keys))) > n_distinct:
            warn(
                f"the samples alone hold {seen:,} keys, and n_distinct is {n_distinct:,}, so the "
                "interval is not guaranteed; raise n_distinct"
            )
            n_distinct = None
        counts, total = samples.counts, samples.total
        return sampled_moments.moment(counts, total, _checked_k(k), self.delta, n_distinct)

    def entropy(self) -> Estimate[float]:
        """The Shannon entropy of the keys' shares of the weight, in bits."""
        samples = self._samples()
        return sampled_moments.entropy(samples.counts, samples.total, self.delta)

    def _samples(self) -> Reservoirs:
        with self._held():
            samples = self._with_rows(self._waiting, self._total)
            with self._guard.changing():
                self._reservoirs, self._waiting, self._rows_waiting = samples, [], 0
            return samples

    def _with_rows(self, rows: list[tuple[Any, Any]], total: int) -> Reservoirs:
        if not rows:
            return self._reservoirs
        keys, weights = map(np.concatenate, zip(*rows, strict=True))
        with self._backend.stage(Updates(keys, weights)) as staged:
            weight = total - self._reservoirs.total
            return self._reservoirs.after(staged, weight, self._mix_key, self._backend)

    def _make_room(self, total: int | float) -> None:
        if self._total + total > INT64_MAX:
            raise CounterOverflowError(
                f"weights that sum to {total} would take the stream's, now {self._total}, "
                "past 2**63 - 1; scale the weights down"
            ).unchanged()

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        weight = int(chunk.summary.total)
        if isinstance(staged.weights, int):  # Its summary counts the missing rows too.
            weight = staged.weights * (staged.length - chunk.keys.n_missing)
        reservoirs, rows = None, None
        if staged.length >= self.size:
            earlier = self._with_rows(self._waiting, self._total)
            reservoirs = earlier.after(staged, weight, self._mix_key, self._backend)
        else:
            rows = self._on_host(chunk.updates)
            if self._rows_waiting + staged.length >= self.size:
                reservoirs = self._with_rows([*self._waiting, rows], self._total + weight)

        def apply() -> None:
            self._total += weight
            if reservoirs is not None:
                self._reservoirs, self._waiting, self._rows_waiting = reservoirs, [], 0
            elif rows is not None:
                self._waiting.append(rows)
                self._rows_waiting += staged.length

        return apply

    def _on_host(self, updates: Updates) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
        keys, given, missing = (
            self._backend.to_host(c) if hasattr(c, "dtype") else None for c in updates[:3]
        )
        weights = np.full(updates.length, updates.weights if given is None else given, np.int64)
        if missing is not None:
            weights[missing] = 0
        return as_words(np.asarray(keys)), weights

    def _require_combinable(self, other: object, sign: int) -> NoReturn:
        raise InvalidTypeError(
            "a MomentSampler cannot merge or subtract, since a sample needs every later update of "
            "its key; give one sampler the whole stream, or use StableSketch up to F_2"
        )

    def _plan_merge(self, other: Self, sign: int) -> NoReturn:
        self._require_combinable(other, sign)

    def _table(self) -> NDArray[Any]:
        return self._samples().counts.copy()

    def _has_state_of(self, other: Self) -> bool:
        mine, theirs = self._samples(), other._samples()
        return mine.total == theirs.total and all(
            np.array_equal(array, theirs.arrays[name]) for name, array in mine.arrays.items()
        )

    def _identity(self) -> dict[str, Any]:
        return {"size": self.size, "seed": self.seed}

    def _arguments(self) -> dict[str, Any]:
        return {**self._identity(), "n_distinct": self.n_distinct, "delta": self.delta}

    def _detach_state(self, source: Backend) -> None:
        self._waiting = list(self._waiting)

    def _saved(self) -> Saved:
        return Saved(self._kind, self._arguments(), {"total": self._total}, self._samples().arrays)

    @classmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        total = whole_number("total", saved.scalars["total"], 0, INT64_MAX)
        reservoirs = Reservoirs.restore(saved, saved.parameters["size"], total)
        sampler = cls(**saved.parameters, backend=backend)
        sampler._reservoirs, sampler._total = reservoirs, total
        return sampler


def _checked_k(k: object) -> float:
    return real_number("k", k, 1, sys.float_info.max)


def _checked_distinct(n_distinct: object) -> int:
    return whole_number("n_distinct", n_distinct, 1, 2**64)
