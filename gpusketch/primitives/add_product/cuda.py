from typing import Any

from gpusketch.arrays import Array, Triplets
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.add_product.reference import blocks_of, is_plain
from gpusketch.primitives.copy_points import copy_points


def add_product(
    backend: DeviceBackend, left: Any, right: Array, sums: Array, factor: float
) -> None:
    if isinstance(left, Triplets):
        work = left.length * sums.shape[1]
        return backend.launch(f"add_product_{sums.dtype}", work, left, right, sums, factor)
    is_ready = is_plain(left, sums)
    for rows, columns in blocks_of(left, 2**30 if is_ready else backend.block_cells):
        block = left[rows, columns]
        if not is_ready:
            block = backend.empty(block.shape, sums.dtype)
            copy_points(backend, left[rows, columns], block, False)
        backend.matmul_add(block, right[columns], sums[rows], factor)
    return None
