from typing import Any

import numpy as np

from gpusketch.arrays import Array, transposed
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.add_product.cuda import add_product


def misfit(
    backend: DeviceBackend, A: Any, X: Array, B: Array, keeps_b: bool
) -> tuple[Array, Array]:
    R = backend.copy_from(backend, B) if keeps_b else backend.zeros(B.shape, np.float64)
    gradient, products = (backend.zeros((n, X.shape[1]), np.float64) for n in X.shape)
    add_product(backend, A, X, R, -1)
    add_product(backend, transposed(A), R, gradient, 1)
    add_product(backend, R.T, R, products, 1)
    return gradient, products.reshape(-1)[:: len(products) + 1]
