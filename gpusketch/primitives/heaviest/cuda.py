import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates

_DIGIT_BITS = 11


def heaviest(backend: DeviceBackend, updates: Updates, count: int, floor: float) -> Array:
    bits = (2 * updates.length - 1).bit_length()
    marks, totals = backend.zeros((2**bits,), np.uint32), backend.zeros((2**bits,), np.float64)
    backend.launch("heaviest_sum", updates.length, updates, backend.salt, bits, marks, totals)
    table, search = (marks, totals, len(marks)), backend.zeros((2,), np.uint64)
    for shift in range(55, -1, -_DIGIT_BITS) if count < updates.length else ():
        counts = backend.zeros((2**_DIGIT_BITS,), np.uint32)
        backend.launch("heaviest_count", len(marks), *table, search, shift, counts)
        backend.launch("heaviest_pick", 1, counts, count, search)
    used = backend.zeros((1,), np.uint32)
    records = backend.zeros((min(count, updates.length), 3), np.uint64)
    backend.launch("heaviest_collect", len(marks), updates.keys, *table, search, used, records)
    return records
