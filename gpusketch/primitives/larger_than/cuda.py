import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend


def larger_than(backend: DeviceBackend, numbers: Array, floor: float) -> tuple[Array, Array, Array]:
    places, values = (
        backend.empty(numbers.shape, np.int64),
        backend.empty(numbers.shape, np.float64),
    )
    used = backend.zeros((1,), np.uint32)
    backend.launch("larger_than", len(numbers), numbers, len(numbers), floor, places, values, used)
    return places, values, used
