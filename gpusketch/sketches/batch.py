"""A batch of updates: checked whole, so that a refusal changes nothing, then read in chunks."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array, Mask, WeightSummary
from gpusketch.backends.interface import Backend
from gpusketch.errors import SketchError
from gpusketch.inputs.weights import WeightRule, bad_weight
from gpusketch.primitives.float_keys import as_whole
from gpusketch.primitives.summarise import read_summary
from gpusketch.primitives.updates import Updates
from gpusketch.sketches.inputs import KeyChunk, Keys, Weights, spans


class Chunk(NamedTuple):
    keys: KeyChunk
    updates: Updates
    summary: WeightSummary


class Batch:
    """Making one refuses bad keys and weights. `chunks` then has nothing left to refuse."""

    def __init__(self, keys: Keys, weights: Any, rule: WeightRule, backend: Backend) -> None:
        self.keys, self._rule, self._backend = keys, rule, backend
        self._weights = Weights(weights, keys.length, rule, backend)
        self._spans = spans(keys.length, backend.chunk_rows)
        self._summaries: list[WeightSummary] = []
        # The first chunk is kept, so that a batch of one chunk is converted only once.
        self._first: tuple[KeyChunk, Any] | None = None
        for start, stop in self._spans:
            values, absent = self._weights.read(start, stop)
            first_keys = keys.read(start, stop) if start == 0 else None
            missing = first_keys.missing if first_keys else keys.check(start, stop)
            if isinstance(values, int | float):
                summary = WeightSummary(abs(values) * (stop - start), abs(values), values < 0)
            else:
                summary = self._check(values, absent, missing, start)
                if (whole := self._as_needed(values)) is not values:
                    values, summary = whole, read_summary(backend, whole, missing)
            self._summaries.append(summary)
            self._first = self._first if first_keys is None else (first_keys, values)

    @property
    def total(self) -> int | float:
        """At least the sum of |weight|. It is a float if any weight is."""
        return sum(summary.total for summary in self._summaries)

    def chunks(self) -> Iterator[Chunk]:
        for (start, stop), summary in zip(self._spans, self._summaries, strict=True):
            keys, weights = self._first or (
                self.keys.read(start, stop),
                self._as_needed(self._weights.read(start, stop)[0]),
            )
            self._first = None
            yield Chunk(keys, Updates(keys.bits, weights, keys.missing, summary), summary)

    def _as_needed(self, weights: Any) -> Any:
        """pandas turns a column of integers with gaps into floats, so whole floats are taken."""
        is_real = not isinstance(weights, int | float) and weights.dtype.kind == "f"
        return (
            as_whole(self._backend.near(weights), weights)
            if is_real and self._rule.is_whole
            else weights
        )

    def _check(
        self, weights: Array, absent: Mask | None, missing: Array | None, start: int
    ) -> WeightSummary:
        def refuse(
            suspects: Callable[[Any], Mask], error: Callable[[Any, int], SketchError]
        ) -> None:
            values = self._backend.to_host(weights)
            is_real_key = True if missing is None else ~self._backend.to_host(missing)
            for row in np.flatnonzero(suspects(values) & is_real_key)[:1].tolist():
                raise error(values[row].item(), start + row)

        if absent is not None:
            refuse(lambda _: absent, lambda _, row: bad_weight(None, row))
        summary = read_summary(self._backend, weights, missing)
        if not math.isfinite(summary.total):
            refuse(lambda values: ~np.isfinite(values), bad_weight)
        if self._rule.could_refuse(summary):
            refuse(self._rule.refuses, self._rule.error)
        return summary
