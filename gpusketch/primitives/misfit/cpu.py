from typing import Any

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives.misfit import reference

_FEW_SIDES = 4  # With more, BLAS's two passes are quicker than one of ours.


def misfit(backend: Backend, A: Any, X: Array, B: Array, keeps_b: bool) -> tuple[Array, Array]:
    is_plain = isinstance(A, np.ndarray) and A.dtype in (np.float32, np.float64) and A.flags.aligned
    if not (is_plain and A.strides[1] == A.itemsize and X.shape[1] <= _FEW_SIDES):
        return reference.misfit.reference(A, X, B, keeps_b)
    sums = backend.native.misfit(backend, A, np.ascontiguousarray(X.T), B, keeps_b).sum(axis=0)
    return sums[:, :-1].T, sums[:, -1]
