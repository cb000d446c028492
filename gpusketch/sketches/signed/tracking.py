"""Candidates for the heavy keys: a Misra-Gries summary of |weight|.

A key is admitted for its own weight in the stream, never for its estimate, so a light key that
shares buckets with heavy ones stays out. Summaries merge as in Agarwal et al., "Mergeable
Summaries" (2012): add the counts, then lower all by the largest that does not fit.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows
from gpusketch.backends.interface import Backend
from gpusketch.keys.encoding import decode_key, encode_key
from gpusketch.keys.scalars import fingerprint_of
from gpusketch.primitives.heaviest import read_heaviest
from gpusketch.primitives.updates import Updates

MAX_TRACK = 2**20

# Counts kept behind the candidates, so that a heavy key's count can build up over small batches.
_LEAST_CAPACITY = 4096
_FLOOR_DIVISOR = 8


def _objects(items: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(items, object, len(items))


@dataclass(frozen=True, eq=False)
class Tracker:
    """Immutable. `bits` is sorted; `counts` and `keys` follow its order."""

    track: int
    bits: NDArray[np.uint64] = field(default_factory=lambda: np.zeros(0, np.uint64))
    counts: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    keys: NDArray[np.object_] = field(default_factory=lambda: _objects([]))
    """As the caller gave them."""
    undercount: float = 0.0
    """The most that any key's sum of |weight| exceeds its count. Infinite if rows went unseen."""

    @property
    def capacity(self) -> int:
        return max(4 * self.track, _LEAST_CAPACITY)

    def with_chunk(
        self, staged: Updates, weight: float, backend: Backend, keys_at: Callable[[Rows], list[Any]]
    ) -> Self:
        """After a chunk whose |weight| sums to at most `weight`. Only newcomers are looked up."""
        # Passing over a long chunk's lightest keys spares most work, for an eighth more error.
        short = _FLOOR_DIVISOR * self.capacity
        floor = weight / short if staged.length > short else 0.0
        heaviest = read_heaviest(backend, staged, self.capacity + 1, floor)
        tracker = self._with_keys(heaviest, floor, keys_at)
        if floor and len(tracker.bits) < self.track:  # No key stands out, so any will do.
            fillers = read_heaviest(backend, staged.part(slice(short)), self.track)
            fillers["total"] = 0
            tracker = tracker._with_keys(fillers, 0.0, keys_at)
        return tracker

    def _with_keys(
        self, found: NDArray[np.void], floor: float, keys_at: Callable[[Rows], list[Any]]
    ) -> Self:
        found = found[np.argsort(found["key"])]
        kept, counts, lowered = _trim(found["total"], self.capacity)
        rows, undercount = found["first_row"][kept], max(lowered, floor)
        return self._joined(
            found["key"][kept], counts, undercount, lambda places: _objects(keys_at(rows[places]))
        )

    def merged(self, other: Self) -> Self:
        widest = replace(self, track=max(self.track, other.track))
        return widest._joined(other.bits, other.counts, other.undercount, other.keys.__getitem__)

    def blinded(self) -> Self:
        """After rows that were not tracked."""
        return replace(self, undercount=math.inf)

    def candidates(self) -> Self:
        """The `track` keys with the highest counts."""
        kept, counts, lowered = _trim(self.counts, self.track)
        undercount = self.undercount + lowered
        return type(self)(self.track, self.bits[kept], counts, self.keys[kept], undercount)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        text = json.dumps([encode_key(key) for key in self.keys], separators=(",", ":"))
        return {
            "candidate_keys": np.frombuffer(text.encode(), np.uint8),
            "candidate_counts": self.counts,
            "candidate_undercount": np.array([self.undercount]),
        }

    @classmethod
    def from_arrays(cls, track: int, arrays: dict[str, NDArray[Any]]) -> Self:
        keys = [decode_key(key) for key in json.loads(arrays.pop("candidate_keys").tobytes())]
        bits = np.array([fingerprint_of(key) for key in keys], np.uint64)
        counts = arrays.pop("candidate_counts").astype(np.float64, casting="equiv")
        undercount = float(arrays.pop("candidate_undercount").item())
        is_sound = (
            counts.shape == bits.shape
            and len(bits) <= track
            and (bits[1:] > bits[:-1]).all()
            and (counts >= 0).all()
            and undercount >= 0
        )
        if not is_sound:
            raise ValueError("its candidates do not fit their counts")
        return cls(track, bits, counts, _objects(keys), undercount)

    def _joined(
        self,
        bits: NDArray[np.uint64],
        counts: NDArray[np.float64],
        undercount: float,
        keys_at: Callable[[Rows], NDArray[np.object_]],
    ) -> Self:
        # A key on both sides is found first on ours, so it keeps the form it first had.
        joined, source, place = np.unique(
            np.concatenate([self.bits, bits]), return_index=True, return_inverse=True
        )
        totals = np.bincount(place, np.concatenate([self.counts, counts])).astype(np.float64)
        kept, totals, lowered = _trim(totals, self.capacity)
        source = source[kept]
        is_ours = source < len(self.bits)
        keys = np.empty(len(kept), object)
        keys[is_ours] = self.keys[source[is_ours]]
        if not is_ours.all():
            keys[~is_ours] = keys_at(source[~is_ours] - len(self.bits))
        undercount += self.undercount + lowered
        return type(self)(self.track, joined[kept], totals, keys, undercount)


def _trim(counts: NDArray[np.float64], room: int) -> tuple[Rows, NDArray[np.float64], float]:
    """The places of the `room` highest counts, those counts lowered, and by how much."""
    if len(counts) <= room:
        return np.arange(len(counts)), counts, 0.0
    order = np.argsort(-counts, kind="stable")
    kept, lowered = np.sort(order[:room]), min(float(counts[order[room]]), np.finfo(float).max)
    return kept, counts[kept] - lowered, lowered
