import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def repeats(backend: DeviceBackend, updates: Updates) -> tuple[Array, Array]:
    bits, is_repeat = (2 * updates.length - 1).bit_length(), backend.empty((updates.length,), bool)
    marks, n_firsts = backend.zeros((2**bits,), np.uint32), backend.zeros((1,), np.uint32)
    backend.launch("repeats_mark", updates.length, updates, backend.salt, bits, marks, is_repeat)
    backend.launch("repeats_spare_firsts", len(marks), marks, len(marks), is_repeat, n_firsts)
    return is_repeat, n_firsts
