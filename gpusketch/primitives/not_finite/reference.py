"""Finds NaN and infinity."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives import Primitive


@Primitive
def not_finite(block: Array) -> Array:
    """One word: how far from the end of a 2-D array of floats the first is, row by row; or 0."""
    is_finite = np.isfinite(block)
    return np.array([0 if is_finite.all() else block.size - np.argmin(is_finite)], np.uint64)


def first_not_finite(backend: Backend, block: Array) -> int | None:
    """Looks where the block is, and waits for the place."""
    backend = backend.near(block)
    from_end = backend.to_host(not_finite(backend, block)).item()
    return block.size - from_end if from_end else None
