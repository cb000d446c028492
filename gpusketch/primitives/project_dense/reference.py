"""Dense points times a matrix that is made as it is used, and never kept."""

from numpy.typing import DTypeLike

from gpusketch.arrays import Array, slices
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives import Primitive
from gpusketch.primitives.multiply import matrix_block

_NUMBERS_AT_ONCE = 2**22


@Primitive
def project_dense(matrix: RandomMatrix, first_key: int, points: Array, sums: Array) -> None:
    """sums += points @ the columns from `first_key` on. Points are of any real type and layout."""
    for part in slices(range(points.shape[1]), _NUMBERS_AT_ONCE // matrix.numbers_per_column):
        columns = range(first_key + part.start, first_key + part.stop)
        matrix_block.reference(matrix, columns, sums.dtype).add(points[:, part], sums)


@Primitive
def tile_type(
    matrix: RandomMatrix,
    shape: tuple[int, int],
    points_dtype: DTypeLike,
    sums_dtype: DTypeLike,
    first_key: int = 0,
) -> DTypeLike | None:
    """The type of `matrix_block` that suits such points, or None if `project_dense` is faster."""
    return sums_dtype
