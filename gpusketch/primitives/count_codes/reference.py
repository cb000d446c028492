"""Sums |weight| by code."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates, present


@Primitive
def count_codes(codes: Updates, n_codes: int) -> Array:
    """As float64. The keys are from 0 to n_codes - 1."""
    keys, weights = present(codes, np.float64)
    if len(keys) and keys.max() >= n_codes:
        raise IndexError("a code lies outside its dictionary")
    return np.bincount(keys.astype(np.intp), np.abs(weights), n_codes).astype(np.float64)
