import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def expand(backend: DeviceBackend, starts: Array, length: int) -> Array:
    out = backend.empty((length,), np.int64)
    backend.launch("expand", length, starts, len(starts) - 1, length, out)
    return out
