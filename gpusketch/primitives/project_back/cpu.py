from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.multiply.cpu import matrix_block, suits_tables


def goes_back_by_tiles(backend: Backend, matrix: RandomMatrix, shape: tuple[int, int]) -> bool:
    return not suits_tables(matrix)


def project_back(
    backend: Backend, matrix: RandomMatrix, first_key: int, images: Array, out: Array
) -> None:
    if suits_tables(matrix):
        backend.native.project_signs_back(backend, matrix, first_key, images, out)
    else:
        matrix_block(backend, matrix, range(first_key, first_key + out.shape[1]), out.dtype).back(
            images, out
        )
