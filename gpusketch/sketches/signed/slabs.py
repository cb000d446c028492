"""CountSketch's tables for many groups at once."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Reals, Rows, slices
from gpusketch.formats.versions import Saved
from gpusketch.primitives.combine import combine
from gpusketch.primitives.scatter_signed import scatter_signed_slabs
from gpusketch.primitives.summarise import read_summary
from gpusketch.primitives.updates import Places, Updates
from gpusketch.sketches.grouped.slabs import DenseSlabs, has_real_weights
from gpusketch.sketches.grouped.tallies import GroupTallies
from gpusketch.sketches.kind import State
from gpusketch.sketches.signed.counters import Account
from gpusketch.sketches.signed.table_size import relative_error
from gpusketch.sketches.signed.tracking import Tallies, Tracker


class TableSlabs(DenseSlabs):
    field = "table"

    def __init__(self, template: Any) -> None:
        super().__init__(template)
        self.most_pairs = max(self.most_pairs, Tracker(template.track).capacity)

    def ready_for(self, updates: Updates) -> Self:
        return self._of_floats() if has_real_weights(updates) else self

    def like(self, other: Self) -> Self:
        return self._of_floats() if other.array.dtype.kind == "f" else self

    def scatter(self, updates: Updates, places: Places) -> None:
        scatter_signed_slabs(self.backend, self.array, self.kind.hashes, updates, places)

    def answers(self, name: str, slabs: Rows, tallies: GroupTallies) -> Reals:
        parts = slices(range(len(slabs)), 2**22 // (self.kind.width * self.kind.depth))
        norms = np.concatenate([_median_norms(self.on_host(slabs[part])) for part in parts])
        error = relative_error(self.kind.depth, self.kind.width, self.kind.delta)
        lower = np.maximum(norms - tallies.rounding, 0) / math.sqrt(1 + error)
        upper = (norms + tallies.rounding) / math.sqrt(1 - error) if error < 1 else norms + math.inf
        with np.errstate(over="ignore"):
            found = np.array([norms, lower, upper]) ** (2 if name == "f2" else 1)
        least = _least_f2(tallies) ** (1 if name == "f2" else 0.5)
        return np.where(least <= found[2], np.maximum(found, least), found)

    def state_of(self, array: Array, tallies: GroupTallies) -> dict[str, Any]:
        rounding, bound = (
            float(tallies.rounding[0]),
            read_summary(self.backend, array.reshape(-1)).largest,
        )
        gross = (
            math.inf if tallies.may_delete else float(tallies.gross[0]) * (1 + 2.0**-50) + rounding
        )
        known = Tallies(
            gross, float(_least_f2(tallies)[0]), tallies.may_delete, tallies.fineness, rounding
        )
        ledger = Account(Tracker(self.template.track, known, gross), bound, rounding)
        return {"arrays": {"table": array}, "ledger": ledger}

    def gross_of(self, state: State[Any]) -> float:
        return float(
            max(state.ledger.bound, state.ledger.rounding * 2**51 / max(state.n_updates, 1))
        )

    def restored(self, saved: Saved, length: int) -> Self:
        is_real = saved.arrays["slabs"].dtype.kind == "f"
        return DenseSlabs.restored(self._of_floats() if is_real else self, saved, length)

    def _of_floats(self) -> Self:
        if self.array.dtype.kind == "f":
            return self
        array = self.backend.zeros(self.array.shape, np.float64)
        if array.size:
            combine(self.backend, array, self.array, 1)
        return self.replaced(array=array)


def _least_f2(tallies: GroupTallies) -> Reals:
    """Whole weights that are not negative are at most their squares."""
    return np.where(
        (tallies.gross < 2**53) & (not (tallies.may_delete or tallies.fineness)), tallies.gross, 0
    )


def _median_norms(tables: NDArray[Any]) -> Reals:
    exponents = np.frexp(np.abs(tables).max(axis=(1, 2)))[1]
    scaled = np.ldexp(tables, -exponents[:, None, None])
    return np.asarray(
        np.ldexp(np.sqrt(np.median(np.einsum("sij,sij->si", scaled, scaled), axis=1)), exponents)
    )
