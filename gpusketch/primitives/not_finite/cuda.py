import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def not_finite(backend: DeviceBackend, block: Array) -> Array:
    from_end = backend.zeros((1,), np.uint64)
    backend.launch("not_finite", block.size, block, from_end)
    return from_end
