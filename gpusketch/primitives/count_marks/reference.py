"""A lower bound on each group's distinct keys, that costs a bit or two for each."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Places, Updates, placed


@Primitive
def count_marks(updates: Updates, places: Places, n_slabs: int, bits: int) -> Array:
    """Each key marks one of its slab's 2^bits places. How many each slab has marked, as uint32."""
    keys, _, slabs = placed(updates, places, np.float64)
    keys = keys * np.uint64(0x9E3779B97F4A7C15)
    homes = (keys ^ keys >> 32) * np.uint64(0xD6E8FEB86659FD93) >> (64 - bits)
    marked = np.unique(slabs << bits | homes.astype(np.int64))
    return np.bincount(marked >> bits, minlength=n_slabs).astype(np.uint32)
