"""The fast Walsh-Hadamard transform, a block of columns at a time.

Entry (r, c) is -1 to the number of bits that r and c share. So a block that starts at a multiple
of its size is a small Hadamard matrix in r's low bits, with a sign from r's high bits.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import as_words
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.tile import hadamard_columns
from gpusketch.primitives.tile.variates import signed_by

_BLOCK = 2**10


def hadamard_block(
    matrix: RandomMatrix, columns: range, dtype: DTypeLike
) -> tuple[Callable[..., None], Callable[..., None], int]:
    places, signs = hadamard_columns(matrix, as_words(columns))
    signs = (signs * matrix.scale).astype(dtype)
    size = min(_BLOCK, matrix.order)
    rows = matrix.hadamard_rows

    def blocks(n_points: int) -> Iterator[tuple[slice, NDArray[Any], NDArray[Any]]]:
        """Each one's features, zeros to transform, and the signs of its components."""
        for base in range(columns.start // size * size, columns.stop, size):
            start, stop = max(base, columns.start), min(base + size, columns.stop)
            given = slice(start - columns.start, stop - columns.start)
            yield given, np.zeros((size, n_points), dtype), np.bitwise_count(rows & base)

    def add(points: NDArray[Any], sums: NDArray[Any]) -> None:
        for given, block, flips in blocks(len(points)):
            block[places[given] % size] = (points[:, given] * signs[given]).T
            _transform(block)
            sums += signed_by(block[rows % size].T, flips)

    def back(images: NDArray[Any], out: NDArray[Any]) -> None:
        for given, block, flips in blocks(len(images)):
            np.add.at(block, rows % size, signed_by(images, flips).T)
            _transform(block)
            out[:, given] = block[places[given] % size].T * signs[given]

    return add, back, places.nbytes + signs.nbytes


def _transform(block: NDArray[Any]) -> None:
    for stage in range(len(block).bit_length() - 1):
        pairs = block.reshape(-1, 2, 2**stage * block.shape[1])
        pairs[:, 0], pairs[:, 1] = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
