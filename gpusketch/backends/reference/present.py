"""The updates that count."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Words, as_words
from gpusketch.backends.interface import Updates


def present(staged: Updates, dtype: DTypeLike) -> tuple[Words, NDArray[Any]]:
    """The keys that are not missing, and their weights as `dtype`."""
    rows = slice(None) if staged.missing is None else ~staged.missing
    weights = np.broadcast_to(staged.weights, staged.length)[rows].astype(dtype)
    return as_words(staged.keys[rows]), weights
