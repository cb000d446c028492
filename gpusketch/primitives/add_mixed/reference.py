"""Makes one key of several columns."""

import numpy as np

from gpusketch.arrays import Words, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import mix


@Primitive
def add_mixed(sums: Words, mix_keys: Words, updates: Updates, null: int) -> None:
    """sums += mix(keys), or with NO_MIXING the keys, where `null` stands for a missing one."""
    keys = as_words(updates.keys)
    keys = keys if updates.missing is None else np.where(updates.missing, np.uint64(null), keys)
    sums += mix(keys, mix_keys[0]) if len(mix_keys) else keys
