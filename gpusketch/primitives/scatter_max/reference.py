"""HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_cells.codes import level_of
from gpusketch.primitives.updates import Updates, present
from gpusketch.randomness import mix


@Primitive
def scatter_max(registers: NDArray[np.uint8], mix_keys: Words, updates: Updates) -> None:
    """For the keys whose weight is not 0. One weight for all rows is not 0."""
    keys, weights = present(updates, np.float64)
    hashes, shift = mix(keys[weights != 0], mix_keys[0]), 65 - len(registers).bit_length()
    np.maximum.at(registers, hashes >> shift, level_of(hashes, shift).astype(np.uint8) + 1)
