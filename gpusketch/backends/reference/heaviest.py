"""The keys of a chunk with the largest sum of |weight|."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import as_words
from gpusketch.backends.interface import HEAVY_KEY, ROW_BITS, Updates


def heaviest(staged: Updates, count: int, floor: float = 0.0) -> NDArray[np.void]:
    sizes = np.abs(np.broadcast_to(staged.weights, staged.length).astype(np.float64))
    if staged.missing is not None:
        sizes[staged.missing] = 0
    rows = np.flatnonzero(sizes)
    keys, firsts, groups = np.unique(
        as_words(staged.keys)[rows], return_index=True, return_inverse=True
    )
    found = np.empty(len(keys), HEAVY_KEY)
    found["key"], found["first_row"] = keys, rows[firsts]
    found["total"] = np.bincount(groups, sizes[rows])
    leading_bits = found["total"].view(np.int64) >> ROW_BITS
    return found[np.lexsort((found["first_row"], -leading_bits))[:count]]
