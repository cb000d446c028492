"""One pass of a least-squares solver over its matrix."""

from typing import Any

import numpy as np

from gpusketch.arrays import Array, transposed
from gpusketch.primitives import Primitive
from gpusketch.primitives.add_product import add_product


@Primitive
def misfit(A: Any, X: Array, B: Array, keeps_b: bool) -> tuple[Array, Array]:
    """A.T @ R, and the sum of the squares of each column of R, where R = B - A @ X.

    A is as for `add_product`, and the rest are contiguous float64. Without `keeps_b`, B counts as
    0.
    """
    R = B.copy() if keeps_b else np.zeros(B.shape)
    gradient = np.zeros(X.shape)
    add_product.reference(A, X, R, -1)
    add_product.reference(transposed(A), R, gradient, 1)
    return gradient, np.einsum("ij,ij->j", R, R)
