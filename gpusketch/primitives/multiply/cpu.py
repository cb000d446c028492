from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array, slices
from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.multiply.reference import MatrixBlock, dense_block, plain_points
from gpusketch.primitives.tile.cpu import tile
from gpusketch.randomness import Purpose

_LEAST_FOR_TABLES = 96  # Components. With fewer, making the tables costs more than BLAS does.
_SHORT_FEATURES, _SHORT_COMPONENTS = 256, 32
_TINY_ENTRIES = 512  # A plain product then beats any cleverer one.
_WIDENED_AT_ONCE = 2**22


def matrix_block(
    backend: Backend, matrix: RandomMatrix, columns: range, dtype: DTypeLike
) -> MatrixBlock:
    native = backend.native
    arguments = (backend, matrix, columns.start, len(columns), np.dtype(dtype) == np.float64)
    is_tiny = (
        len(columns) * matrix.n_components <= _TINY_ENTRIES
        and matrix.n_components <= _SHORT_COMPONENTS
    )
    if matrix.law == Purpose.HADAMARD and not is_tiny:
        add, back, nbytes = native.hadamard_block(*arguments)
    elif suits_tables(matrix) and not is_tiny:
        add, nbytes = native.lookup_block(*arguments)
        back = partial(native.project_signs_back, *arguments[:3])
    else:
        entries = tile(backend, matrix, columns, dtype)
        by_blas = dense_block(entries)
        if len(columns) > _SHORT_FEATURES or matrix.n_components > _SHORT_COMPONENTS:
            return by_blas._replace(add=partial(_add_by_blas, native, by_blas))
        padded = np.pad(entries, [(0, 0), (0, -matrix.n_components % 8)])
        add, back = partial(native.multiply_short, backend, padded), by_blas.back
        nbytes = entries.nbytes + padded.nbytes
    return MatrixBlock(lambda points, sums: add(native_points(points, dtype), sums), back, nbytes)


def suits_tables(matrix: RandomMatrix) -> bool:
    """Whether looking up sums of signs beats BLAS."""
    is_mostly_zero = matrix.law == Purpose.SPARSE or 0 < matrix.threshold < 2**31 // 10
    return is_mostly_zero or (matrix.is_of_signs and matrix.n_components >= _LEAST_FOR_TABLES)


def native_points(points: Array, dtype: DTypeLike) -> Array:
    """The C++ widens float16 as it reads."""
    is_half = points.dtype == np.float16 and np.dtype(dtype) == np.float32
    return plain_points(points, np.float16 if is_half else dtype)


def _add_by_blas(native: Any, block: MatrixBlock, points: Array, sums: Array) -> None:
    if points.dtype != np.float16 or sums.dtype != np.float32:
        return block.add(points, sums)
    points, step = native_points(points, sums.dtype), _WIDENED_AT_ONCE // points.shape[1]
    room = np.empty(min(points.size, _WIDENED_AT_ONCE), np.float32)
    turn = np.asarray if points.strides[1] == 2 or points.shape[1] == 1 else np.transpose
    for rows in slices(range(len(points)), step):
        halves = turn(points[rows])
        wide = room[: halves.size].reshape(halves.shape)
        native.widen_halves(halves, wide)
        block.add(turn(wide), sums[rows])
    return None
