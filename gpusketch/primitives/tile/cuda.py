from numpy.typing import DTypeLike

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.matrices import RandomMatrix


def tile(backend: DeviceBackend, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Array:
    out = backend.empty((len(columns), matrix.n_components), dtype)
    backend.launch(f"tile_{out.dtype}", out.size, matrix, columns.start, len(columns), out)
    return out
