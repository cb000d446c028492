import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix


def tile(backend: Backend, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Array:
    out = np.empty((len(columns), matrix.n_components), dtype)
    backend.native.tile(backend, matrix, columns.start, out)
    return out
