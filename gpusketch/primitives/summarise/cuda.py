import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import variant
from gpusketch.primitives.updates import Updates


def summarise(backend: DeviceBackend, updates: Updates) -> Array:
    words = backend.zeros((5,), np.uint64)
    backend.launch(variant("summarise", updates.weights), updates.length, updates, words)
    return words
