import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def count_known(backend: DeviceBackend, updates: Updates, keys: Array) -> tuple[Array, Array]:
    totals, is_done = backend.zeros(keys.shape, np.float64), backend.empty((updates.length,), bool)
    backend.launch("count_known", updates.length, updates, keys, len(keys), totals, is_done)
    return totals, is_done
