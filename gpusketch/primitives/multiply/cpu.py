import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.multiply.reference import MatrixBlock, dense_block, plain_points
from gpusketch.primitives.tile.cpu import tile
from gpusketch.randomness import Purpose


def matrix_block(
    backend: Backend, matrix: RandomMatrix, columns: range, dtype: DTypeLike
) -> MatrixBlock:
    native = backend.native
    make = native.hadamard_block if matrix.law == Purpose.HADAMARD else native.lookup_block
    found = make(backend, matrix, columns.start, len(columns), np.dtype(dtype) == np.float64)
    if found is None:
        return dense_block(tile(backend, matrix, columns, dtype))
    add, nbytes = found
    return MatrixBlock(lambda points, sums: add(plain_points(points, dtype), sums), nbytes)
