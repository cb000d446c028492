"""HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_cells.codes import level_of
from gpusketch.primitives.updates import Places, Updates, placed
from gpusketch.randomness import mix


@Primitive
def scatter_max(
    registers: NDArray[np.uint8], mix_keys: Words, updates: Updates, places: Places
) -> None:
    """A row of registers for each slab. With NO_MIXING, the keys are the coupons of `murmur`."""
    (keys, _, slabs), size = placed(updates, places, np.float64), registers.shape[1]
    if len(mix_keys):
        hashes, shift = mix(keys, mix_keys[0]), 65 - size.bit_length()
        chosen, ranks = hashes >> shift, level_of(hashes, shift) + 1
    else:
        chosen, ranks = keys % size, (keys >> 58).astype(np.intp)
    np.maximum.at(registers, (slabs, chosen), ranks.astype(np.uint8))
