import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array, blas_layout, slices
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import INSTRUCTIONS_PER_LAUNCH, ceil_div
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.copy_points import copy_points
from gpusketch.primitives.multiply.reference import MatrixBlock
from gpusketch.primitives.tile.cuda import tile

_ONE = {"float16": 0x3C00, "bfloat16": 0x3F80}


def matrix_block(
    backend: DeviceBackend, matrix: RandomMatrix, columns: range, dtype: DTypeLike
) -> MatrixBlock:
    """A tile, for cuBLAS. One of a 16-bit type holds signs, and takes points of that type."""
    if one := _ONE.get(np.dtype(dtype).name):
        entries, factor = backend.empty((len(columns), matrix.n_components), dtype), matrix.scale
        arguments = (matrix, columns.start, len(columns), one, entries.view(np.uint16))
        backend.launch("tile_signs", ceil_div(entries.size, 4), *arguments)
    else:
        entries, factor = tile(backend, matrix, columns, dtype), 1.0

    rows_per_launch = min(8 * INSTRUCTIONS_PER_LAUNCH // entries.size, 2**30)

    def add(points: Array, sums: Array) -> None:
        is_ready = points.dtype == entries.dtype and blas_layout(points) is not None
        step = rows_per_launch if is_ready else 4 * backend.block_cells // len(columns)
        for rows in slices(range(len(points)), step):
            block = points[rows]
            if not is_ready and one:
                block = backend.packed(block)
            elif not is_ready:
                block = backend.empty(block.shape, entries.dtype)
                copy_points(backend, points[rows], block, False)
            backend.matmul_add(block, entries, sums[rows], factor)

    def back(images: Array, out: Array) -> None:
        for rows in slices(range(len(images)), rows_per_launch):
            backend.matmul_add(images[rows], entries.T, out[rows], factor)

    return MatrixBlock(add, back, entries.nbytes)
