"""Finds the rows whose key has come before."""

import numpy as np

from gpusketch.arrays import Array, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates


@Primitive
def repeats(updates: Updates) -> tuple[Array, Array]:
    """The rows that are missing or repeat an earlier key; and one word, how many the others are."""
    rows = (
        np.arange(updates.length) if updates.missing is None else np.flatnonzero(~updates.missing)
    )
    firsts = rows[np.unique(as_words(updates.keys)[rows], return_index=True)[1]]
    is_repeat = np.ones(updates.length, bool)
    is_repeat[firsts] = False
    return is_repeat, np.array([len(firsts)], np.uint32)
