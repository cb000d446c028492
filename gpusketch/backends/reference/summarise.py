"""The sum and the largest of |weight|."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Mask
from gpusketch.inputs.weights import WeightSummary


def summarise(weights: NDArray[Any], missing: Mask | None) -> WeightSummary:
    present = weights if missing is None else weights[~missing]
    has_negative = bool((present < 0).any())
    if present.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.abs(present, dtype=np.float64)
            has_fraction = bool((sizes > np.trunc(sizes)).any())
            return WeightSummary(
                float(sizes.sum()), float(sizes.max(initial=0)), has_negative, has_fraction
            )
    is_signed = present.dtype.kind == "i"
    whole = (np.abs(present, dtype=np.int64) if is_signed else present).astype(np.uint64)
    # In halves, which cannot overflow within a chunk.
    total = (int((whole >> 32).sum()) << 32) + int((whole & 0xFFFFFFFF).sum())
    return WeightSummary(total, int(whole.max(initial=0)), has_negative)
