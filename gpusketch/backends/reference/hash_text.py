"""Fingerprints of text keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.keys.fingerprints import text_out_of_bounds
from gpusketch.keys.scalars import of_text


def hash_text(data: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any]) -> Words:
    if not ((starts >= 0) & (starts <= ends) & (ends <= len(data))).all():
        raise text_out_of_bounds()
    text = data.data
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([of_text(bytes(text[start:end])) for start, end in spans], np.uint64)
