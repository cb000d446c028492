"""What a theta sketch keeps of a chunk."""

import numpy as np

from gpusketch.arrays import Array, Words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import ONE_SLAB, Updates, placed
from gpusketch.randomness import mix


@Primitive
def least_hashes(mix_keys: Words, updates: Updates, below: int, count: int) -> tuple[Array, Array]:
    """Hashes under `below`, in any order, among which are the `count` least; and how many they are.

    A hash is the high 63 bits of the mixed key; with NO_MIXING, of the key. It needs a weight.
    """
    keys = placed(updates, ONE_SLAB, np.float64)[0]
    hashes = (mix(keys, mix_keys[0]) if len(mix_keys) else keys) >> 1
    found = np.unique(hashes[hashes < below])[:count]
    return found, np.array([len(found)], np.uint32)
