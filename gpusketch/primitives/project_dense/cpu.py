from numpy.typing import DTypeLike

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.multiply.cpu import matrix_block, native_points
from gpusketch.randomness import Purpose

_MANY_ROWS = 1024
_ENTRIES_THAT_ARE_KEPT = 2**26  # About what the default cache holds.


def tile_type(
    backend: Backend,
    matrix: RandomMatrix,
    shape: tuple[int, int],
    points_dtype: DTypeLike,
    sums_dtype: DTypeLike,
    first_key: int = 0,
) -> DTypeLike | None:
    """A sparse tile takes long to make, so it must be kept, or be shared by many rows. The columns
    before `first_key` are most likely being kept too."""
    is_wide = shape[1] * matrix.sparsity >= 4 * matrix.n_components
    is_unkept = (first_key + shape[1]) * matrix.sparsity > _ENTRIES_THAT_ARE_KEPT
    return (
        None
        if is_wide and shape[0] <= _MANY_ROWS and (is_unkept or matrix.sparsity <= 8)
        else sums_dtype
    )


def project_dense(
    backend: Backend, matrix: RandomMatrix, first_key: int, points: Array, sums: Array
) -> None:
    if matrix.law == Purpose.SPARSE:
        backend.native.project_blocks(
            backend, matrix, first_key, native_points(points, sums.dtype), sums
        )
    else:
        matrix_block(
            backend, matrix, range(first_key, first_key + points.shape[1]), sums.dtype
        ).add(points, sums)
