import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def murmur_numbers(backend: DeviceBackend, numbers: Array, is_coupon: bool) -> Array:
    hashes = backend.empty((len(numbers),), np.uint64)
    backend.launch("murmur_numbers", len(numbers), numbers, len(numbers), is_coupon, hashes)
    return hashes
