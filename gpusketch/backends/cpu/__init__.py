"""The "cpu" back end: the only importer of the C++ extension."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Mask, Words
from gpusketch.backends.cpu import _native
from gpusketch.backends.cpu.chunks import chunk_of, plain
from gpusketch.backends.cpu.counting import CpuCounting
from gpusketch.backends.cpu.projections import CpuProjections
from gpusketch.backends.host import HostBackend
from gpusketch.backends.interface import HEAVY_KEY, Updates
from gpusketch.inputs.weights import WeightSummary
from gpusketch.keys.fingerprints import text_out_of_bounds
from gpusketch.randomness import RowHashes

INSTRUCTION_SETS = tuple(_native.instruction_sets())
"""Those that both this build and this processor have, best first."""


class CpuBackend(CpuCounting, CpuProjections, HostBackend):
    name = "cpu"

    def __init__(
        self, threads: int, instruction_set: str = INSTRUCTION_SETS[0], chunk_rows: int = 0
    ) -> None:
        self.threads = threads
        self.instruction_set = instruction_set
        self.description = f"{threads} threads, {instruction_set}"
        # Long enough to repay starting the threads, and short enough to stay in their caches.
        self.chunk_rows = chunk_rows or min(2**20 * threads, 2**22)
        self._engine = _native.Engine(instruction_set, threads)
        self._salt = secrets.randbits(64)

    def hash_text(self, data: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any]) -> Words:
        bits = np.empty(len(starts), np.uint64)
        if not self._engine.hash_text(data, plain(starts), plain(ends), bits):
            raise text_out_of_bounds()
        return bits

    def summarise(self, weights: NDArray[Any], missing: Mask | None) -> WeightSummary:
        return WeightSummary(*self._engine.summarise(chunk_of(Updates(None, weights, missing))))

    def scatter_signed(self, table: NDArray[Any], hashes: RowHashes, staged: Updates) -> None:
        self._engine.scatter_signed(table, hashes.coefficients, hashes.fold, chunk_of(staged))

    def gather_signed(
        self, table: NDArray[Any], hashes: RowHashes, staged: Updates
    ) -> NDArray[Any]:
        out = np.empty((len(table), staged.length), table.dtype)
        self._engine.gather_signed(table, hashes.coefficients, hashes.fold, chunk_of(staged), out)
        return out

    def heaviest(self, staged: Updates, count: int, floor: float = 0.0) -> NDArray[np.void]:
        return np.frombuffer(
            self._engine.heaviest(chunk_of(staged), count, floor, self._salt), HEAVY_KEY
        )
