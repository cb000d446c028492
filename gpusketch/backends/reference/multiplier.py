"""Dense points times some columns of a matrix."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.host import matmul_multiplier
from gpusketch.backends.interface import Multiplier
from gpusketch.backends.reference.hadamard import hadamard_multiplier
from gpusketch.backends.reference.tile import keys_of, sparse_entries, tile
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import Purpose


def multiplier(matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Multiplier:
    if matrix.law == Purpose.HADAMARD:
        return hadamard_multiplier(matrix, columns, dtype)
    if matrix.law != Purpose.SPARSE:
        return matmul_multiplier(tile(matrix, columns, dtype))
    from scipy.sparse import csr_array

    components, signs = sparse_entries(matrix, keys_of(columns))
    entries = (signs * matrix.scale).astype(dtype).ravel()
    starts = np.arange(len(columns) + 1) * matrix.sparsity
    sparse = csr_array((entries, components.ravel(), starts), (len(columns), matrix.n_components))

    def add(points: NDArray[Any], sums: NDArray[Any]) -> None:
        sums += points.astype(dtype, copy=False) @ sparse

    return Multiplier(add, entries.nbytes + components.nbytes + starts.nbytes)
