import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def sort_by_group(
    backend: DeviceBackend, groups: Array, keys: Array, totals: Array, ends: Array
) -> tuple[Array, Array]:
    length, given = len(keys), (groups, keys, totals.view(np.uint64))
    keys_out, totals_out = (backend.empty((length,), np.uint64) for _ in range(2))
    backend.launch("sort_by_group", length, *given, length, ends, keys_out, totals_out)
    return keys_out, totals_out.view(totals.dtype)
