"""Fingerprints of text keys. Text is on the host, so this has no kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.primitives import Primitive
from gpusketch.xxh64 import of_text


@Primitive
def hash_text(data: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any]) -> Words | None:
    """The fingerprint of each ``data[start:end]``, or None if one lies outside the data. The arrays
    are contiguous, and the offsets of one type."""
    if not ((starts >= 0) & (starts <= ends) & (ends <= len(data))).all():
        return None
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([of_text(bytes(data.data[start:end])) for start, end in spans], np.uint64)
