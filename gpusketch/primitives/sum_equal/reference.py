"""Sums the weights of equal keys."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates, present


@Primitive
def sum_equal(updates: Updates, is_real: bool) -> tuple[Updates, Array]:
    """uint64 keys with float64 or int64 weights, of which a leading part is not 0; and its length.

    Equal keys become one, except that floats of opposite signs stay apart. So summing never
    cancels, and the magnitudes of the results still bound the rounding.
    """
    keys, weights = present(updates, np.float64 if is_real else np.int64)
    distinct, groups = np.unique(keys, return_inverse=True)
    totals = np.zeros((len(distinct), 2), weights.dtype)
    np.add.at(totals, (groups, ((weights < 0) & is_real).astype(np.intp)), weights)
    rows, signs = np.nonzero(totals)
    return Updates(distinct[rows], totals[rows, signs]), np.array([len(rows)])


def read_sums(backend: Backend, updates: Updates, is_real: bool) -> Updates | None:
    """Waits for the leading part. None if all cancels."""
    summed, filled = sum_equal(backend, updates, is_real)
    length = backend.to_host(filled).item()
    return summed.part(slice(length)) if length else None
