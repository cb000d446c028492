import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import variant
from gpusketch.primitives.updates import Places, Updates


def small_pairs(
    backend: DeviceBackend, updates: Updates, places: Places, is_real: bool
) -> tuple[Array, Array, Array, Array]:
    length, dtype = updates.length, np.float64 if is_real else np.int64
    bits, used = (2 * length - 1).bit_length(), backend.zeros((1,), np.uint32)
    marks, sums = backend.zeros((2**bits,), np.uint32), backend.zeros((2**bits,), dtype)
    backend.launch(
        variant("small_pairs", sums), length, updates, places, backend.salt, bits, marks, sums
    )
    groups, keys, totals = (backend.empty((length,), each) for each in (np.int32, np.uint64, dtype))
    table, outputs = (
        (marks, sums.view(np.uint64), len(marks)),
        (groups, keys, totals.view(np.uint64)),
    )
    backend.launch("small_pairs_collect", len(marks), updates.keys, places, *table, used, *outputs)
    return groups, keys, totals, used
