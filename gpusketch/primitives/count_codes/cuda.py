import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def count_codes(backend: DeviceBackend, codes: Updates, n_codes: int) -> Array:
    sums = backend.zeros((n_codes,), np.float64)
    backend.launch("count_codes", codes.length, codes, sums)
    return sums
