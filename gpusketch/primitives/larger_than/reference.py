"""Picks the few large numbers out of many."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive


@Primitive
def larger_than(numbers: Array, floor: float) -> tuple[Array, Array, Array]:
    """For `read_filled`: in any order, the places and values of float64s of a greater magnitude."""
    places = np.flatnonzero(np.abs(numbers) > floor)
    return places, numbers[places], np.array([len(places)], np.uint32)
