import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def number_keys(backend: DeviceBackend, updates: Updates) -> tuple[Array, Array, Array]:
    keys, length, bits = updates.keys, updates.length, (2 * updates.length - 1).bit_length()
    marks, used = backend.zeros((2**bits,), np.uint32), backend.zeros((1,), np.uint32)
    numbers, records = backend.empty((length,), np.int32), backend.empty((length, 2), np.uint64)
    backend.launch("number_keys_claim", length, keys, length, backend.salt, bits, marks, numbers)
    backend.launch("number_keys_draw", len(marks), keys, marks, len(marks), used, records)
    backend.launch("number_keys_give", length, marks, length, numbers)
    return numbers, records, used
