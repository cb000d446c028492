"""Numbers a chunk's distinct keys."""

import numpy as np

from gpusketch.arrays import Array, as_words
from gpusketch.primitives import Primitive
from gpusketch.primitives.updates import Updates


@Primitive
def number_keys(updates: Updates) -> tuple[Array, Array, Array]:
    """Each row's number, as int32; for each number, two words: its key and its first row; and how
    many numbers there are. A key may get several. No row counts as missing."""
    keys, firsts, numbers = np.unique(
        as_words(updates.keys), return_index=True, return_inverse=True
    )
    records = np.column_stack([keys, firsts.astype(np.uint64)])
    return numbers.astype(np.int32), records, np.array([len(keys)], np.uint32)
