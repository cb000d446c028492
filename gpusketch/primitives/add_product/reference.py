"""Products of the caller's own matrix, for solvers."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from gpusketch.arrays import Array, Triplets, blas_layout, slices
from gpusketch.primitives import Primitive
from gpusketch.primitives.multiply import plain_points

_NUMBERS_AT_ONCE = 2**22


@Primitive
def add_product(left: Any, right: Array, sums: Array, factor: float) -> None:
    """sums += factor * left @ right.

    `left` is a matrix of any real type and layout, or is sparse: SciPy's on the host, and
    `Triplets` on a GPU. `right` is of the sums' type, and has a `blas_layout`; they are contiguous.
    """
    if isinstance(left, Triplets):
        np.add.at(sums, left.rows, factor * left.values[:, None] * right[left.keys])
    elif not isinstance(left, np.ndarray) or is_plain(left, sums):
        sums += factor * (left @ right)
    else:
        for rows, columns in blocks_of(left, _NUMBERS_AT_ONCE):
            sums[rows] += factor * (plain_points(left[rows, columns], sums.dtype) @ right[columns])


def is_plain(left: Array, sums: Array) -> bool:
    return bool(left.dtype == sums.dtype and blas_layout(left))


def blocks_of(matrix: Array, most: int) -> Iterator[tuple[slice, slice]]:
    """Of at most that many numbers, and whole along the shorter side if they can be."""
    n_rows, n_columns = matrix.shape
    width = min(n_columns, most) if n_rows >= n_columns else most // min(n_rows, most)
    return product(slices(range(n_rows), most // width), slices(range(n_columns), width))
