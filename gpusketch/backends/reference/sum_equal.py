"""Sums the weights of equal keys."""

import numpy as np

from gpusketch.backends.interface import Updates
from gpusketch.backends.reference.present import present


def sum_equal(staged: Updates, is_real: bool) -> Updates | None:
    keys, weights = present(staged, np.float64 if is_real else np.int64)
    distinct, groups = np.unique(keys, return_inverse=True)
    totals = np.zeros((len(distinct), 2), weights.dtype)
    np.add.at(totals, (groups, ((weights < 0) & is_real).astype(np.intp)), weights)
    rows, signs = np.nonzero(totals)
    return Updates(distinct[rows], totals[rows, signs]) if len(rows) else None
