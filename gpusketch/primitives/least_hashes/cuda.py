import numpy as np

from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def least_hashes(
    backend: DeviceBackend, mix_keys: Words, updates: Updates, below: int, count: int
) -> tuple[Array, Array]:
    bits, key = (2 * updates.length - 1).bit_length(), mix_keys if len(mix_keys) else None
    slots, used = backend.zeros((2**bits,), np.uint64), backend.zeros((1,), np.uint32)
    found = backend.empty((updates.length,), np.uint64)
    backend.launch(
        "least_hashes", updates.length, key, updates, below, backend.salt, bits, slots, used, found
    )
    return found, used
