"""Compressed sparse rows or columns, as coordinates."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive


@Primitive
def expand(starts: Array, length: int) -> Array:
    """The run that holds each of a compressed sparse matrix's `length` entries, as int64."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))[:length]
