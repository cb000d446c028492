from collections.abc import Iterator

import numpy as np

from gpusketch.arrays import Array, slices
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import ENTRIES_PER_LAUNCH, ceil_div, variant
from gpusketch.primitives.updates import RUN_LENGTH, Updates


def sum_equal(backend: DeviceBackend, updates: Updates, is_real: bool) -> tuple[Updates, Array]:
    length, dtype = updates.length, np.float64 if is_real else np.int64
    bits = (2 * length - 1).bit_length()
    marks, totals = backend.zeros((2**bits,), np.uint32), backend.zeros((2**bits,), dtype)
    backend.launch(variant("sum_equal", totals), length, updates, backend.salt, bits, marks, totals)
    keys, weights = backend.zeros((length,), np.uint64), backend.zeros((length,), dtype)
    table, filled = (marks, totals.view(np.uint64), len(marks)), backend.zeros((1,), np.uint32)
    outputs = (filled, keys, weights.view(np.uint64))
    backend.launch("sum_equal_collect", len(marks), updates.keys, *table, *outputs)
    return Updates(keys, weights), filled


def bounded_parts(summed: Updates, threads_per_run: int) -> Iterator[tuple[int, Updates]]:
    """Whole runs, few enough for one launch, and the threads that they need."""
    step = max(ENTRIES_PER_LAUNCH // threads_per_run // RUN_LENGTH, 1) * RUN_LENGTH
    for part in map(summed.part, slices(range(summed.length), step)):
        yield threads_per_run * ceil_div(part.length, RUN_LENGTH), part
