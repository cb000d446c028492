"""What sampling positions in a stream takes: finding a position's row, and counting from there."""

import numpy as np

from gpusketch.arrays import Array, Rows, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.count_from.index import SampledKeyIndex
from gpusketch.primitives.updates import Updates


@Primitive
def locate(updates: Updates, positions: Array) -> Array:
    """For ascending positions in the chunk's weight, which count from 1, rows of three int64: the
    key, the update's row, and how much of its weight lies from the position on."""
    ends = np.cumsum(_weights(updates))
    rows = np.searchsorted(ends, positions)
    return np.column_stack(
        [as_words(updates.keys)[rows].view(np.int64), rows, ends[rows] - positions + 1]
    )


@Primitive
def count_from(updates: Updates, index: SampledKeyIndex) -> Array:
    """The weight in each of the index's stretches, as int64."""
    codes = np.concatenate([as_words(updates.keys) * np.uint64(index.multiplier), index.codes])
    # Number the keys, so that one integer orders places by key and then by row.
    numbers = np.unique(codes, return_inverse=True)[1]
    own, sampled = np.split(numbers * (updates.length + 1), [updates.length])
    stretches = np.searchsorted(sampled + index.last_rows, own + np.arange(updates.length)) - 1
    is_sampled = (stretches >= 0) & (sampled[stretches] == own)
    totals = np.zeros(len(sampled), np.int64)
    np.add.at(totals, stretches[is_sampled], _weights(updates)[is_sampled])
    return totals


def _weights(updates: Updates) -> Rows:
    weights = np.broadcast_to(updates.weights, updates.length).astype(np.int64)
    return weights if updates.missing is None else np.where(updates.missing, 0, weights)
