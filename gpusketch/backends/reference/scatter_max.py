"""HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.backends.cells import level_of
from gpusketch.backends.interface import Updates
from gpusketch.backends.reference.present import present
from gpusketch.randomness import mix


def scatter_max(registers: NDArray[np.uint8], mix_keys: Words, staged: Updates) -> None:
    keys, weights = present(staged, np.float64)
    hashes, shift = mix(keys[weights != 0], mix_keys[0]), 65 - len(registers).bit_length()
    np.maximum.at(registers, hashes >> shift, level_of(hashes, shift).astype(np.uint8) + 1)
