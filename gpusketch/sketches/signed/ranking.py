"""The k candidates with the largest estimates, and whether a table can tell them from the rest."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows, as_words
from gpusketch.errors import warn
from gpusketch.sketches.signed.second_moment import SignedRows
from gpusketch.sketches.signed.table_size import MAX_DEPTH, median_failure, relative_error

_USEFUL_ERROR = 0.5  # Past it, an interval spans the whole norm of the stream.


class Leaders:
    """Takes candidates a chunk at a time, and keeps only the best k."""

    def __init__(self, k: int) -> None:
        self.k = k
        self.n_seen = 0
        """Distinct candidates. One that recurs in a later chunk counts again, which is safe."""
        self._best: dict[int, tuple[float, float, Any]] = {}

    def offer(
        self,
        bits: NDArray[Any],
        totals: NDArray[np.float64],
        keys_at: Callable[[Rows], Iterable[Any]],
        ceilings: NDArray[np.float64] | None = None,
    ) -> None:
        """A total of NaN marks a missing key. No key competes with more than its ceiling."""
        words, rows = as_words(bits), np.flatnonzero(~np.isnan(totals))
        rows = rows[np.unique(words[rows], return_index=True)[1]]
        self.n_seen += len(rows)
        scores = np.abs(totals) if ceilings is None else np.minimum(np.abs(totals), ceilings)
        rows = rows[np.argsort(-scores[rows], kind="stable")[: self.k]]
        for row, key in zip(rows, keys_at(rows), strict=True):
            self._best.setdefault(int(words[row]), (scores[row], float(totals[row]), key))
        ranked = sorted(self._best.items(), key=lambda item: (-item[1][0], item[0]))
        self._best = dict(ranked[: self.k])

    def in_order(self) -> list[tuple[Any, float]]:
        pairs = [(key, total) for _, total, key in self._best.values()]
        return sorted(pairs, key=lambda pair: -abs(pair[1]))


def warn_if_too_many(rows: SignedRows, n_candidates: int, n_heavy: int) -> None:
    """Warn if intervals for all candidates at once say little, or a light key may look heavy."""
    (own_depth, width), delta = rows.table.shape, rows.delta

    def suffices(depth: int) -> bool:
        # To look heavy, a key must meet heavy ones in half of its rows, all with one sign.
        meets_heavy = Fraction(n_heavy, 2 * width)
        impostors = 2 * (n_candidates - n_heavy) * median_failure(depth, meets_heavy)
        error = relative_error(depth, width, delta / (2 * n_candidates))
        return impostors <= delta and error <= _USEFUL_ERROR

    if n_candidates == 1 or suffices(own_depth):
        return
    depth = next(filter(suffices, range((own_depth + 1) | 1, MAX_DEPTH + 1, 2)), None)
    remedy = "a much larger width, as no depth is enough" if depth is None else f"depth={depth}"
    warn(
        f"{n_candidates:,} candidates are too many for a table of {own_depth} x {width}: "
        f"light keys may look heavy, and the intervals are wide. Use {remedy}, or fewer candidates"
    )
