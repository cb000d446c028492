"""The keys that the benchmarks share."""

import numpy as np
from numpy.typing import NDArray

N = 10**7


def make_keys(spread: str, count: int = N) -> NDArray[np.int64]:
    """Just over 10^6 distinct keys: small ids, which suit the exact methods best, or wide ones."""
    random = np.random.default_rng(0)
    ids = random.integers(0, 1_001_000, count)
    return ids if spread == "small ids" else random.integers(0, 2**63, 1_001_000)[ids]
