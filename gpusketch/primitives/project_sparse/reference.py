"""Sparse points times a matrix, of which only the columns that they touch are made."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Triplets, as_words
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives import Primitive
from gpusketch.primitives.tile import sparse_entries, tile_at

_NUMBERS_AT_ONCE = 2**21


@Primitive
def project_sparse(matrix: RandomMatrix, triplets: Triplets, sums: NDArray[Any]) -> None:
    """sums[row] += value * the key's column."""
    from scipy.sparse import csr_array

    keys = as_words(triplets.keys) + triplets.offset
    order = np.argsort(keys)
    step = max(_NUMBERS_AT_ONCE // (matrix.sparsity or matrix.n_components), 1)
    for start in range(0, len(order), step):
        part = order[start : start + step]
        rows, values = triplets.rows[part], triplets.values[part].astype(sums.dtype)
        used_keys, columns = np.unique(keys[part], return_inverse=True)
        if matrix.sparsity:
            components, signs = sparse_entries(matrix, used_keys)
            amounts = values[:, None] * (signs * matrix.scale).astype(sums.dtype)[columns]
            np.add.at(sums, (rows[:, None], components[columns]), amounts)
        else:
            used_rows, places = np.unique(rows, return_inverse=True)
            points = csr_array((values, (places, columns)), (len(used_rows), len(used_keys)))
            sums[used_rows] += points @ tile_at(matrix, used_keys, sums.dtype)
