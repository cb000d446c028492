"""Images times a matrix that is made as it is used: the adjoint of `project_dense`."""

from gpusketch.arrays import Array, slices
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives import Primitive
from gpusketch.primitives.multiply import matrix_block

_NUMBERS_AT_ONCE = 2**22


@Primitive
def project_back(matrix: RandomMatrix, first_key: int, images: Array, out: Array) -> None:
    """out = images @ the columns from `first_key` on. The arrays are as for `MatrixBlock.back`."""
    for part in slices(range(out.shape[1]), _NUMBERS_AT_ONCE // matrix.numbers_per_column):
        columns = range(first_key + part.start, first_key + part.stop)
        matrix_block.reference(matrix, columns, out.dtype).back(images, out[:, part])


@Primitive
def goes_back_by_tiles(matrix: RandomMatrix, shape: tuple[int, int]) -> bool:
    """Whether `matrix_block` is faster than `project_back`, for a result of that shape."""
    return True
