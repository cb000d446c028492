"""A batch of updates: checked whole, so that a refusal changes nothing, then read in chunks."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends import Backend
from gpusketch.backends.interface import Array, Updates
from gpusketch.core.values import Mask
from gpusketch.core.weights import WeightSummary, bad_weight
from gpusketch.sketches.inputs import KeyChunk, Keys, Weights, open_keys, spans


class Chunk(NamedTuple):
    keys: KeyChunk
    updates: Updates
    summary: WeightSummary


class Batch:
    """Making one refuses bad keys and weights. `chunks` then has nothing left to refuse."""

    def __init__(self, keys: Any, weights: Any, backend: Backend) -> None:
        self._backend = backend
        self.keys: Keys = open_keys(keys, backend)
        self._weights = Weights(weights, self.keys.length, backend)
        self._spans = spans(self.keys.length, backend.chunk_rows)
        self._summaries: list[WeightSummary] = []
        # The first chunk is kept, so that a batch of one chunk is converted only once.
        self._first: tuple[KeyChunk, Any] | None = None
        for start, stop in self._spans:
            values, absent = self._weights.read(start, stop)
            if start == 0:
                self._first = self.keys.read(start, stop), values
                missing = self._first[0].missing
            else:
                missing = self.keys.check(start, stop)
            self._summaries.append(self._check_weights(values, absent, missing, start, stop))

    @property
    def total(self) -> int | float:
        """At least the sum of |weight|. It is a float if any weight is."""
        return sum(summary.total for summary in self._summaries)

    def chunks(self) -> Iterator[Chunk]:
        for (start, stop), summary in zip(self._spans, self._summaries, strict=True):
            keys, weights = self._first or (
                self.keys.read(start, stop),
                self._weights.read(start, stop)[0],
            )
            self._first = None
            yield Chunk(keys, Updates(keys.bits, weights, keys.missing, summary), summary)

    def _check_weights(
        self, weights: Any, absent: Mask | None, missing: Array | None, start: int, stop: int
    ) -> WeightSummary:
        if isinstance(weights, int | float):
            return WeightSummary(abs(weights) * (stop - start), abs(weights))
        if absent is not None and (row := self._first_real(absent, missing)) is not None:
            raise bad_weight(None, start + row)
        summary = self._backend.summarise(weights, missing)
        if not math.isfinite(summary.total):
            values = self._backend.to_host(weights)
            if (row := self._first_real(~np.isfinite(values), missing)) is not None:
                raise bad_weight(values[row], start + row)
        return summary

    def _first_real(self, suspects: Mask, missing: Array | None) -> int | None:
        """The first suspect row whose key is not missing."""
        if missing is not None:
            suspects = suspects & ~self._backend.to_host(missing)
        rows = np.flatnonzero(suspects)
        return int(rows[0]) if len(rows) else None
