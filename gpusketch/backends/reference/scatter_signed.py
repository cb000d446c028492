"""Adding signed weights to a table's rows, and reading them back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.interface import Updates
from gpusketch.backends.reference.present import present
from gpusketch.backends.reference.row_hash import buckets_and_signs
from gpusketch.randomness import RowHashes


def scatter_signed(table: NDArray[Any], hashes: RowHashes, staged: Updates) -> None:
    keys, weights = present(staged, table.dtype)
    rows = buckets_and_signs(keys, hashes, table.shape[1])
    for counters, (buckets, signs) in zip(table, rows, strict=True):
        np.add.at(counters, buckets, signs * weights)


def gather_signed(table: NDArray[Any], hashes: RowHashes, staged: Updates) -> NDArray[Any]:
    rows = zip(table, buckets_and_signs(staged.keys, hashes, table.shape[1]), strict=True)
    return np.stack([signs * counters[buckets] for counters, (buckets, signs) in rows])
