"""The rows of groups that have no slab."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Places, Updates, placed


@Primitive
def small_pairs(
    updates: Updates, places: Places, is_real: bool
) -> tuple[Array, Array, Array, Array]:
    """The int32 groups, the keys and the weights of the rows that `places` gives a group; and how
    many those are. They come in any order, and those of one group and key may be summed."""
    keys, weights, groups = placed(updates, places, np.float64 if is_real else np.int64)
    return groups.astype(np.int32), keys, weights, np.array([len(keys)], np.uint32)
