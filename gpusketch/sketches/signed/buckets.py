"""CountSketch's mathematics: a bucket and a sign for each key in each row."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.arrays import Reals, slices
from gpusketch.errors import InvalidValueError, warn
from gpusketch.estimate import Estimate
from gpusketch.formats.versions import Saved
from gpusketch.inputs.columns import Column
from gpusketch.inputs.values import Values
from gpusketch.keys import fingerprints_of, keys_at
from gpusketch.keys.fingerprints import Fingerprints
from gpusketch.primitives.scatter_signed import gather_signed, scatter_signed
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import row_hashes
from gpusketch.sketches.batch import CheckedChunk
from gpusketch.sketches.kind import Change
from gpusketch.sketches.signed.counters import Account, Counters, Table
from gpusketch.sketches.signed.ranking import Leaders, warn_if_too_many
from gpusketch.sketches.signed.tracking import MAX_TRACK, Tracker


class Buckets(Counters):
    def __init__(
        self,
        epsilon: float | None,
        delta: float,
        width: int | None,
        depth: int | None,
        track: int | None,
        seed: int,
    ) -> None:
        self._first_track = 0 if track is None else whole_number("track", track, 0, MAX_TRACK)
        super().__init__(epsilon, delta, width, depth, seed)
        self._hashes = row_hashes(self.seed, self.depth, self.width)

    def first_ledger(self) -> Account:
        return Account(Tracker(self._first_track))

    def arguments_for(self, state: Table) -> dict[str, Any]:
        return {**self.arguments, "track": state.ledger.tracker.track}

    def needs_scratch(self, state: Table) -> bool:
        return state.ledger.tracker.track > 0

    def prepare_update(self, state: Table, chunk: CheckedChunk) -> Change:
        tracker = state.ledger.tracker
        if tracker.track:
            tracker = tracker.with_chunk(
                chunk.updates, chunk.summary.total, state.backend, chunk.keys_at
            )

        def change() -> None:
            scatter_signed(state.backend, state.arrays["table"], self._hashes, chunk.updates)
            state.ledger = state.ledger._replace(tracker=tracker)
            self.account(state, chunk)

        return change

    def merged_ledger(self, state: Table, other: Table, sign: int) -> Account:
        tracker, parts = state.ledger.tracker, (state, other)
        if any(part.ledger.tracker.track for part in parts):
            tracker = tracker.merged(other.ledger.tracker)
            if any(not p.ledger.tracker.track and p.n_updates > p.n_missing for p in parts):
                tracker = tracker.blinded()
        return state.ledger._replace(tracker=tracker)

    def arrays(self, state: Table) -> dict[str, NDArray[Any]]:
        tracker = state.ledger.tracker
        return super().arrays(state) | (tracker.candidates().to_arrays() if tracker.track else {})

    def restored_ledger(self, saved: Saved, arrays: dict[str, NDArray[Any]]) -> Account:
        track = self._first_track
        return Account(Tracker.from_arrays(track, saved.arrays) if track else Tracker(0))

    def query(self, state: Table, keys: Column) -> Estimate[Reals]:
        totals = np.empty(keys.length)
        for rows, _, found in self._chunks(state, keys):
            totals[rows] = self._totals(state, found)
        margin = self.rows(state).count_margin(1)
        return Estimate(totals, totals - margin, totals + margin, 1 - self.delta, guaranteed=True)

    def top(
        self, state: Table, k: int, candidates: Column | None
    ) -> list[tuple[Any, Estimate[float]]]:
        leaders, rows = Leaders(k), self.rows(state)
        if candidates is None:
            self._rank_tracked(state, leaders)
        else:
            for _, values, found in self._chunks(state, candidates):
                bits = state.backend.to_host(found.bits)
                leaders.offer(
                    bits, self._totals(state, found), partial(keys_at, values, state.backend)
                )
        n_candidates = max(leaders.n_seen, 1)
        warn_if_too_many(rows, n_candidates, 0 if candidates is None else k)
        margin = rows.count_margin(n_candidates)
        return [
            (key, Estimate(total, total - margin, total + margin, 1 - self.delta, guaranteed=True))
            for key, total in leaders.in_order()
        ]

    def _chunks(self, state: Table, keys: Column) -> Iterator[tuple[slice, Values, Fingerprints]]:
        for rows in slices(range(keys.length), state.backend.chunk_rows // self.depth):
            values = keys.read(rows.start, rows.stop)
            yield rows, values, fingerprints_of(values, state.backend)

    def _totals(self, state: Table, keys: Fingerprints) -> Reals:
        backend = state.backend
        with backend.stage(Updates(keys.bits)) as staged:
            by_row = backend.to_host(
                gather_signed(backend, state.arrays["table"], self._hashes, staged)
            )
        by_row.sort(axis=0)
        totals: Reals = by_row[(self.depth - 1) // 2 : self.depth // 2 + 1].mean(0)
        if keys.missing is not None:
            totals[backend.to_host(keys.missing)] = np.nan
        return totals

    def _rank_tracked(self, state: Table, leaders: Leaders) -> None:
        tracked = state.ledger.tracker.candidates()
        if not tracked.track:
            raise InvalidValueError(
                "top needs keys to choose from: pass candidates=, or make the sketch with track=n"
            )
        if leaders.k > tracked.track:
            warn(f"top({leaders.k}) can give only the track={tracked.track} keys; raise track")
        if math.isinf(tracked.undercount):
            warn(
                "this sketch was combined with one that tracked no keys, so top can miss that "
                "one's heavy keys; give every part track=, or pass candidates="
            )
        for rows in slices(range(len(tracked.bits)), state.backend.chunk_rows):
            bits, keys = tracked.bits[rows], tracked.keys[rows]
            ceilings = tracked.counts[rows] + tracked.undercount
            leaders.offer(
                bits, self._totals(state, Fingerprints(bits, None)), keys.__getitem__, ceilings
            )
