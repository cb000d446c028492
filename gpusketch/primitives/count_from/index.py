"""The sampled keys, in the form that `count_from` searches.

A stretch is a key's rows from just after one `last_row` up to the next. A loop adds each row to the
one stretch that holds it, so its work does not depend on how many samples have that key.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows, Words

_BUCKETS_PER_STRETCH_BITS = 4  # So that few keys that are not sampled get as far as a search.


class SampledKeyIndex:
    def __init__(self, keys: Words, last_rows: Rows, salt: int) -> None:
        self.multiplier = salt | 1
        codes = keys * np.uint64(self.multiplier)
        order = np.lexsort((last_rows, codes))
        codes, last_rows = codes[order], last_rows[order]
        is_new = np.concatenate([[True], (codes[1:] != codes[:-1]) | (np.diff(last_rows) != 0)])
        self.codes, self.last_rows = codes[is_new], last_rows[is_new]
        self._stretches = np.empty(len(keys), np.intp)
        self._stretches[order] = np.cumsum(is_new) - 1
        bits = min(len(self.codes).bit_length() + _BUCKETS_PER_STRETCH_BITS, 24)
        self.shift = 64 - bits
        gaps = np.diff((self.codes >> self.shift).astype(np.intp), prepend=-1, append=2**bits)
        self.directory = np.repeat(np.arange(len(gaps), dtype=np.uint32), gaps)
        for array in (self.codes, self.last_rows, self.directory):
            array.flags.writeable = False

    def counts(self, totals: NDArray[Any]) -> Rows:
        """From each stretch's total, each sample's: its own stretch and its key's later ones."""
        before = np.concatenate([[0], np.cumsum(totals)])
        ends = np.searchsorted(self.codes, self.codes, side="right")
        return np.asarray((before[ends] - before[:-1])[self._stretches])
