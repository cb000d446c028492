"""Keys' totals from a table: the median of their signed counters, and what is known beside it."""

from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array, Reals, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_signed.row_hash import buckets_and_signs
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import RowHashes


class Known(NamedTuple):
    keys: Array
    """Ascending."""
    facts: Array
    """A row for each of those, and a last for all other keys: the part of its total that the table
    does not hold, and the least and the most that the total can be."""


@Primitive
def estimate_signed(
    table: Array,
    hashes: RowHashes,
    updates: Updates,
    known: Known,
    margin: float,
    out: tuple[Array, ...],
) -> None:
    """Fills one float64 vector with the estimates, or three with those and their intervals' ends.

    The table is float64, and its median is off by at most `margin`. A missing key gets NaN.
    """
    rows = zip(table, buckets_and_signs(updates.keys, hashes), strict=True)
    signed = np.sort([signs * counters[buckets] for counters, (buckets, signs) in rows], axis=0)
    words = as_words(updates.keys)
    places = np.where(np.isin(words, known.keys), np.searchsorted(known.keys, words), -1)
    counted, least, most = known.facts[places].T
    median = (signed[(len(table) - 1) // 2] + signed[len(table) // 2]) / 2
    values = np.clip(counted + median, least, most)
    if updates.missing is not None:
        values[updates.missing] = np.nan
    for vector, found in zip(out, with_interval(values, margin, least, most), strict=False):
        vector[:] = found


def with_interval(
    values: Reals, margin: float, least: Any, most: Any
) -> tuple[Reals, Reals, Reals]:
    lower, upper = values - margin, values + margin
    return values, np.maximum(lower, least, out=lower), np.minimum(upper, most, out=upper)
