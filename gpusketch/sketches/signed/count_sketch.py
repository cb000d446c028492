"""CountSketch: F2, join sizes, distances, counts and heavy keys from one small table."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.backends.interface import Backend
from gpusketch.errors import InvalidValueError, warn
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.primitives.scatter_signed import gather_signed, scatter_signed
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import row_hashes
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.inputs import KeyChunk, Keys, open_keys, spans
from gpusketch.sketches.signed.ranking import Leaders, warn_if_too_many
from gpusketch.sketches.signed.table import SignedTableSketch
from gpusketch.sketches.signed.table_size import TableSize
from gpusketch.sketches.signed.tracking import MAX_TRACK, Tracker


class CountSketch(SignedTableSketch, kind="CountSketch"):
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
        self._tracker = Tracker(0 if track is None else whole_number("track", track, 0, MAX_TRACK))
        super().__init__(TableSize.from_arguments(epsilon, delta, width, depth), seed, backend)
        self._hashes = row_hashes(self.seed, self.depth, self.width)

    @property
    def track(self) -> int:
        return self._tracker.track

    def query(self, keys: Any) -> Estimate[NDArray[np.float64]]:
        """Each key's total, as one Estimate of arrays. A missing key gets NaN.

        The confidence is for each key by itself. The error is a share of the whole stream's norm,
        so only heavy keys get a small relative error.
        """
        column = open_keys(keys, self._backend)
        totals = np.empty(column.length)
        with self._held():
            for start, chunk in self._chunks_to_query(column):
                totals[start : start + len(chunk.bits)] = self._totals(chunk.bits, chunk.missing)
            margin = self._rows().count_margin(1)
        return Estimate(totals, totals - margin, totals + margin, 1 - self.delta, guaranteed=True)

    def top(self, k: int, candidates: Any = None) -> list[tuple[Any, Estimate[float]]]:
        """Up to `k` (key, total) pairs, the largest in size first, with keys as they were given.

        The keys come from `candidates`, or else from those kept by ``track=``. The confidence
        covers all candidates at once. Among very many, a light key that shares most of its buckets
        with heavy ones can look heavy; then this warns, and names the depth that is needed.
        """
        leaders = Leaders(whole_number("k", k, 0, 2**63))
        with self._held():
            if candidates is None:
                self._rank_tracked(leaders)
            else:
                self._rank_given(leaders, open_keys(candidates, self._backend))
            rows = self._rows()
        n_candidates = max(leaders.n_seen, 1)
        warn_if_too_many(self._size, n_candidates, 0 if candidates is None else leaders.k)
        margin = rows.count_margin(n_candidates)
        return [
            (key, Estimate(total, total - margin, total + margin, 1 - self.delta, guaranteed=True))
            for key, total in leaders.in_order()
        ]

    def _chunks_to_query(self, column: Keys) -> Iterator[tuple[int, KeyChunk]]:
        for start, stop in spans(column.length, max(self._backend.chunk_rows // self.depth, 1)):
            yield start, column.read(start, stop)

    def _totals(self, bits: Any, missing: Any = None) -> NDArray[np.float64]:
        with self._backend.stage(Updates(bits)) as staged:
            by_row = self._backend.to_host(
                gather_signed(self._backend, self._counters.array, self._hashes, staged)
            )
        by_row.sort(axis=0)
        totals: NDArray[np.float64] = by_row[(self.depth - 1) // 2 : self.depth // 2 + 1].mean(0)
        if missing is not None:
            totals[self._backend.to_host(missing)] = np.nan
        return totals

    def _rank_tracked(self, leaders: Leaders) -> None:
        if not self.track:
            raise InvalidValueError(
                "top needs keys to choose from: pass candidates=, or make the sketch with track=n"
            )
        tracked = self._tracker.candidates()
        if leaders.k > self.track:
            warn(f"top({leaders.k}) can give only the track={self.track} keys; raise track")
        if math.isinf(tracked.undercount):
            warn(
                "this sketch was combined with one that tracked no keys, so top can miss that "
                "one's heavy keys; give every part track=, or pass candidates="
            )
        for start, stop in spans(len(tracked.bits), self._backend.chunk_rows):
            bits, keys = tracked.bits[start:stop], tracked.keys[start:stop]
            ceilings = tracked.counts[start:stop] + tracked.undercount
            leaders.offer(bits, self._totals(bits), keys.__getitem__, ceilings)

    def _rank_given(self, leaders: Leaders, column: Keys) -> None:
        for _, chunk in self._chunks_to_query(column):
            leaders.offer(
                self._backend.to_host(chunk.bits),
                self._totals(chunk.bits, chunk.missing),
                partial(column.originals, chunk),
            )

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        tracker = self._tracker
        if self.track:
            keys_at = partial(batch.keys.originals, chunk.keys)
            tracker = tracker.with_chunk(staged, chunk.summary.total, self._backend, keys_at)

        def apply() -> None:
            scatter_signed(self._backend, self._counters.array, self._hashes, staged)
            self._counters.account(staged.length, chunk.summary.total)
            self._tracker = tracker

        return apply

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        tracker = self._tracker
        if self.track or other.track:
            tracker = tracker.merged(other._tracker)
            if any(not part.track and part.n_updates > part.n_missing for part in (self, other)):
                tracker = tracker.blinded()
        combine = super()._plan_merge(other, sign)

        def apply() -> None:
            combine()
            self._tracker = tracker

        return apply

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "track": self.track}

    def _saved(self) -> Saved:
        saved = super()._saved()
        if self.track:
            saved.arrays.update(self._tracker.candidates().to_arrays())
        return saved

    @classmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        sketch = super()._restore(saved, backend)
        if sketch.track:
            sketch._tracker = Tracker.from_arrays(sketch.track, saved.arrays)
        return sketch
