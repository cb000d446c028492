"""What sampling positions in a stream takes: finding a position's row, and counting from there."""

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows, Words, as_words
from gpusketch.backends.interface import LOCATED, Updates


def locate(staged: Updates, positions: Rows) -> NDArray[np.void]:
    ends = np.cumsum(_weights(staged))
    found = np.empty(len(positions), LOCATED)
    found["row"] = rows = np.searchsorted(ends, positions)
    found["key"], found["remainder"] = as_words(staged.keys)[rows], ends[rows] - positions + 1
    return found


def count_from(staged: Updates, keys: Words, last_rows: Rows) -> Rows:
    # Number the keys, and order the rows by key and then by row.
    numbers = np.unique(np.concatenate([as_words(staged.keys), keys]), return_inverse=True)[1]
    own, watched = np.split(numbers * staged.length, [staged.length])
    order = np.argsort(own, kind="stable")
    places = own[order] + order
    before = np.concatenate([[0], np.cumsum(_weights(staged)[order])])
    starts, ends = np.searchsorted(places, [watched + last_rows + 1, watched + staged.length])
    return np.asarray(before[ends] - before[starts])


def _weights(staged: Updates) -> Rows:
    weights = np.broadcast_to(staged.weights, staged.length).astype(np.int64)
    return weights if staged.missing is None else np.where(staged.missing, 0, weights)
