import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives.updates import Updates


def sum_equal(backend: Backend, updates: Updates, is_real: bool) -> tuple[Updates, Array]:
    keys = np.empty(updates.length, np.uint64)
    weights = np.empty(updates.length, np.float64 if is_real else np.int64)
    length = backend.native.sum_equal(backend, updates, keys, weights)
    return Updates(keys[:length], weights[:length]), np.array([length])
