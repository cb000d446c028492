import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import Launch, ceil_div
from gpusketch.primitives.count_from.index import SampledKeyIndex
from gpusketch.primitives.updates import RUN_LENGTH, Updates


def locate(backend: DeviceBackend, updates: Updates, positions: Array) -> Array:
    ends = backend.empty((ceil_div(updates.length, RUN_LENGTH),), np.int64)
    backend.launch("sum_runs", len(ends), updates, ends)
    backend.launch("running_sums", Launch(1, 32), ends, len(ends))
    found = backend.empty((len(positions), 3), np.int64)
    backend.launch("locate", len(found), updates, ends, positions, len(found), found)
    return found


def count_from(backend: DeviceBackend, updates: Updates, index: SampledKeyIndex) -> Array:
    totals = backend.zeros((len(index.codes),), np.int64)
    backend.launch("count_from", updates.length, updates, index, totals)
    return totals
