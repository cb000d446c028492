from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.scatter_max.cuda import plan_scatter_max
from gpusketch.primitives.updates import Places, Updates


def scatter_values(
    backend: DeviceBackend,
    counts: Array,
    slots: NDArray[np.int32],
    updates: Updates,
    places: Places,
) -> None:
    _, n_slots, width = counts.shape
    shape = SimpleNamespace(slots=slots, n_slots=n_slots, precision=width.bit_length() - 1)
    plan = plan_scatter_max(n_slots * width, updates.length, backend.limits)
    if plan.shared_bytes and places.numbers is None and isinstance(updates.weights, int):
        backend.launch("scatter_values_shared", plan, counts, shape, updates)
    else:
        backend.launch("scatter_values_global", updates.length, counts, shape, updates, places)
