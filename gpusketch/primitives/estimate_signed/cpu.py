import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.primitives.estimate_signed.reference import Known
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import RowHashes


def estimate_signed(
    backend: Backend,
    table: Array,
    hashes: RowHashes,
    updates: Updates,
    known: Known,
    margin: float,
    out: tuple[Array, ...],
) -> None:
    vectors = [*out, np.zeros(0), np.zeros(0)][:3]
    backend.native.estimate_signed(backend, table, hashes, updates, *known, margin, *vectors)
