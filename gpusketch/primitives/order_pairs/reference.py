"""Sorts what small groups hold. That is on the host, so this has no kernel."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Rows, Words
from gpusketch.primitives import Primitive


@Primitive
def order_pairs(groups: NDArray[np.int32], keys: Words, n_groups: int) -> Rows:
    """The rows in order of group, and then of key."""
    return np.lexsort((keys, groups))


@Primitive
def sum_pairs(
    groups: NDArray[np.int32], keys: Words, totals: Array, n_groups: int
) -> tuple[Array, Array, Array]:
    """In that order, with repeats summed and sums of 0 left out. Totals of int8 are all 1, and stay
    so."""
    order = order_pairs.reference(groups, keys, n_groups)
    groups, keys, is_first = groups[order], keys[order], np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]) | (groups[1:] != groups[:-1])
    firsts = np.flatnonzero(is_first)
    sums = totals[firsts] if totals.itemsize == 1 else np.add.reduceat(totals[order], firsts)
    return groups[firsts[sums != 0]], keys[firsts[sums != 0]], sums[sums != 0]


@Primitive
def merge_labels(known: Words, numbers: Rows, bits: Words) -> tuple[Words, Rows, Rows, Rows]:
    """Adds to ascending words and their numbers those of `bits` that are new, numbered in their
    order.

    It also gives the number of each of `bits`, and the first row of each that is new.
    """
    distinct, firsts = np.unique(bits, return_index=True)
    is_new = ~np.isin(distinct, known)
    places = np.searchsorted(known, distinct[is_new])
    known = np.insert(known, places, distinct[is_new])
    numbers = np.insert(numbers, places, len(numbers) + np.arange(len(places)))
    return known, numbers, numbers[np.searchsorted(known, bits)], firsts[is_new]
