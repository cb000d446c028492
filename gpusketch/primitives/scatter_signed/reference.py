"""Adding signed weights to a table's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_signed.row_hash import buckets_and_signs
from gpusketch.primitives.updates import Updates, present
from gpusketch.randomness import RowHashes


@Primitive
def scatter_signed(table: NDArray[Any], hashes: RowHashes, updates: Updates) -> None:
    """table[row, bucket(key)] += sign(key) * weight, in every row."""
    keys, weights = present(updates, table.dtype)
    rows = buckets_and_signs(keys, hashes)
    for counters, (buckets, signs) in zip(table, rows, strict=True):
        np.add.at(counters, buckets, signs * weights)
