"""Sums the weights of keys that are known already."""

import numpy as np

from gpusketch.arrays import Array, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates


@Primitive
def count_known(updates: Updates, keys: Array) -> tuple[Array, Array]:
    """The total of each of the ascending `keys`, as float64; and the rows of those or of none."""
    words = as_words(updates.keys)
    is_present = np.ones(len(words), bool) if updates.missing is None else ~updates.missing
    is_known = np.isin(words, keys) & is_present
    weights = np.broadcast_to(updates.weights, len(words))[is_known]
    totals = np.bincount(np.searchsorted(keys, words[is_known]), weights, len(keys))
    return totals.astype(np.float64), is_known | ~is_present
