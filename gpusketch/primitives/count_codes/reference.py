"""Counts the rows of each category. A GPU takes the rows as they come, so this has no kernel."""

import numpy as np

from gpusketch.arrays import Rows
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates


@Primitive
def count_codes(codes: Updates, n_codes: int) -> Rows:
    """The keys are from 0 to n_codes - 1, and their weights do not count."""
    present = codes.keys if codes.missing is None else codes.keys[~codes.missing]
    if len(counts := np.bincount(present, minlength=n_codes)) > n_codes:
        raise IndexError("a code lies outside its dictionary")
    return counts
