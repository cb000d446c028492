import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Places, Updates


def count_marks(
    backend: DeviceBackend, updates: Updates, places: Places, n_slabs: int, bits: int
) -> Array:
    marks, counts = (backend.zeros((n,), np.uint32) for n in (n_slabs << (bits - 5), n_slabs))
    backend.launch("count_marks", updates.length, updates, places, bits, marks, counts)
    return counts
