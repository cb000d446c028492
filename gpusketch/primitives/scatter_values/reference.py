"""Adds each value's weight to its bucket of a histogram."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Places, Updates, placed
from gpusketch.primitives.value_pages import places_of


@Primitive
def scatter_values(
    counts: Array, slots: NDArray[np.int32], updates: Updates, places: Places
) -> None:
    """`counts` is int64, slabs x slots x 2^precision. `slots` gives each page's, and has one for
    each of the values' pages. The keys are the bits of float64."""
    bits, weights, slabs = placed(updates, places, np.int64)
    pages, buckets = places_of(bits, counts.shape[2].bit_length() - 1)
    np.add.at(counts, (slabs, slots[pages], buckets), weights)
