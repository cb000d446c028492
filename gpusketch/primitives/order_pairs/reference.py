"""Sorts what small groups hold. That is on the host, so this has no kernel."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows, Words
from gpusketch.primitives import Primitive


@Primitive
def order_pairs(groups: NDArray[np.int32], keys: Words, n_groups: int) -> Rows:
    """The rows in order of group, and then of key."""
    return np.lexsort((keys, groups))
