import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import ceil_div
from gpusketch.primitives.updates import Updates
from gpusketch.primitives.value_pages.reference import N_PAGES


def value_bits(backend: DeviceBackend, values: Array) -> tuple[Array, Array, Array]:
    bits, missing = (backend.empty((len(values),), dtype) for dtype in (np.uint64, bool))
    n_missing = backend.zeros((1,), np.uint64)
    backend.launch("value_bits", len(values), values, len(values), bits, missing, n_missing)
    return bits, missing, n_missing


def value_pages(backend: DeviceBackend, updates: Updates) -> Array:
    seen = backend.zeros((N_PAGES + 1,), np.uint32)
    backend.launch("value_pages", ceil_div(updates.length, 16), updates, seen)
    return seen
