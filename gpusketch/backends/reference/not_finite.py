"""Finds NaN and infinity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def first_not_finite(block: NDArray[Any]) -> int | None:
    is_finite = np.isfinite(block)
    return None if is_finite.all() else int(np.argmin(is_finite))
