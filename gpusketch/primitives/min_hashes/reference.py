"""MinHash's minima, kept as complements."""

import numpy as np

from gpusketch.arrays import Words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates, present, short_runs
from gpusketch.randomness import mix


@Primitive
def min_hashes(words: Words, mix_keys: Words, updates: Updates) -> None:
    """Raises each word to what its own mixer makes of each key whose weight is not 0."""
    keys, weights = present(updates, np.float64)
    distinct = np.unique(keys[weights != 0])
    for part in short_runs(len(distinct), len(words)):
        drawn = mix(distinct[part, None], mix_keys.T)
        np.maximum(words, drawn.max(axis=0), out=words)
