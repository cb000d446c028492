"""Dense points times some columns of a matrix."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Array, as_words, blas_layout
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives import Primitive
from gpusketch.primitives.multiply.hadamard import hadamard_block
from gpusketch.primitives.tile import sparse_entries, tile
from gpusketch.randomness import Purpose


class MatrixBlock(NamedTuple):
    """Some columns of a random matrix, in the form that a back end multiplies by fastest."""

    add: Callable[[Array, Array], None]
    """add(points, sums): sums += points @ tile. Points are real numbers of any type and layout;
    sums are contiguous."""
    back: Callable[[Array, Array], None]
    """back(images, out): out = images @ tile.T, where `out` holds zeros. Both are of the tile's
    type. The images are contiguous, and so is each row of `out`."""
    nbytes: int


@Primitive
def matrix_block(matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> MatrixBlock:
    if matrix.law == Purpose.HADAMARD:
        return MatrixBlock(*hadamard_block(matrix, columns, dtype))
    if matrix.law != Purpose.SPARSE:
        return dense_block(tile.reference(matrix, columns, dtype))
    from scipy.sparse import csr_array

    components, signs = sparse_entries(matrix, as_words(columns))
    entries = (signs * matrix.scale).astype(dtype).ravel()
    starts = np.arange(len(columns) + 1) * matrix.sparsity
    sparse = csr_array((entries, components.ravel(), starts), (len(columns), matrix.n_components))

    def add(points: NDArray[Any], sums: NDArray[Any]) -> None:
        sums += points.astype(dtype, copy=False) @ sparse

    def back(images: NDArray[Any], out: NDArray[Any]) -> None:
        out[...] = images @ sparse.T

    return MatrixBlock(add, back, entries.nbytes + components.nbytes + starts.nbytes)


def dense_block(entries: NDArray[Any]) -> MatrixBlock:
    def add(points: NDArray[Any], sums: NDArray[Any]) -> None:
        sums += plain_points(points, entries.dtype) @ entries

    def back(images: NDArray[Any], out: NDArray[Any]) -> None:
        np.matmul(images, entries.T, out=out)

    return MatrixBlock(add, back, entries.nbytes)


def plain_points(points: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Of that type, in a layout that BLAS takes: whole rows or whole columns, at any spacing."""
    if points.dtype == dtype and points.flags.aligned and blas_layout(points):
        return points
    return np.array(points, dtype, order="K")
