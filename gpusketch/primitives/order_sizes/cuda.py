import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def order_sizes(
    backend: DeviceBackend, left: Array, right: Array, precision: float, rank: int | None
) -> Array:
    n_pairs = max(len(left), len(right))
    out = backend.empty((3, n_pairs), np.float64)
    arguments = (left, right, n_pairs, precision, -1 if rank is None else rank, out)
    backend.launch("order_sizes", 32 * out.size, *arguments)
    return out
