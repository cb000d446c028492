import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives.not_finite import reference

_PLAIN_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


def not_finite(backend: Backend, block: Array) -> Array:
    runs = block if block.strides[1] == block.itemsize else block.T
    is_plain = runs.strides[1] == block.itemsize and block.flags.aligned
    if is_plain and block.dtype in _PLAIN_FLOATS and backend.native.all_finite(backend, runs):
        return np.zeros(1, np.uint64)
    return reference.not_finite.reference(block)
