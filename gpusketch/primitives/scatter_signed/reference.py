"""Adding signed weights to a table's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_signed.row_hash import buckets_and_signs
from gpusketch.primitives.updates import Places, Updates, placed, present
from gpusketch.randomness import RowHashes


@Primitive
def scatter_signed(table: NDArray[Any], hashes: RowHashes, updates: Updates) -> None:
    """table[row, bucket(key)] += sign(key) * weight, in every row."""
    keys, weights = present(updates, table.dtype)
    rows = buckets_and_signs(keys, hashes)
    for counters, (buckets, signs) in zip(table, rows, strict=True):
        np.add.at(counters, buckets, signs * weights)


@Primitive
def scatter_signed_slabs(
    tables: Array, hashes: RowHashes, updates: Updates, places: Places
) -> None:
    """The same, with a table for each slab."""
    keys, weights, slabs = placed(updates, places, tables.dtype)
    for row, (buckets, signs) in enumerate(buckets_and_signs(keys, hashes)):
        np.add.at(tables[:, row], (slabs, buckets), signs * weights)
