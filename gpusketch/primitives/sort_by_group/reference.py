"""Puts each group's pairs together."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive


@Primitive
def sort_by_group(groups: Array, keys: Array, totals: Array, ends: Array) -> tuple[Array, Array]:
    """The uint64 keys and their 8-byte totals, in order of their int32 groups, and in any order
    within one. `ends` is uint32: where each group's pairs will end. It is used up."""
    order = np.argsort(groups)
    return keys[order], totals[order]
