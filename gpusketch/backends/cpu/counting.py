"""The cpu back end's primitives behind the moments, the distinct counts and the cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Rows, Words
from gpusketch.backends.cpu import _native
from gpusketch.backends.cpu.chunks import chunk_of
from gpusketch.backends.interface import LOCATED, Updates
from gpusketch.backends.watched import Watched
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import RowHashes


class CpuCounting:
    _engine: _native.Engine
    _salt: int

    def sum_equal(self, staged: Updates, is_real: bool) -> Updates | None:
        keys = np.empty(staged.length, np.uint64)
        weights = np.empty(staged.length, np.float64 if is_real else np.int64)
        length = self._engine.sum_equal(chunk_of(staged), self._salt, keys, weights)
        return Updates(keys[:length], weights[:length]) if length else None

    def sum_signs(self, table: NDArray[Any], hashes: RowHashes, summed: Updates) -> None:
        self._engine.sum_signs(table, hashes.coefficients, hashes.fold, chunk_of(summed))

    def sum_columns(self, sums: NDArray[np.float64], matrix: RandomMatrix, summed: Updates) -> None:
        self._engine.sum_columns(sums, _native.Matrix(*matrix.fields), chunk_of(summed))

    def min_hashes(self, words: Words, mix_keys: Words, staged: Updates) -> None:
        self._engine.min_hashes(words, mix_keys, chunk_of(staged))

    def scatter_max(self, registers: NDArray[np.uint8], mix_keys: Words, staged: Updates) -> None:
        self._engine.scatter_max(registers, mix_keys, chunk_of(staged))

    def locate(self, staged: Updates, positions: Rows) -> NDArray[np.void]:
        return np.frombuffer(self._engine.locate(chunk_of(staged), positions), LOCATED)

    def count_from(self, staged: Updates, keys: Words, last_rows: Rows) -> Rows:
        watched = Watched(keys, last_rows, self._salt)
        totals = np.zeros(len(watched.codes), np.uint64)
        arrays = watched.codes, watched.last_rows, watched.directory
        self._engine.count_from(
            chunk_of(staged), *arrays, watched.multiplier, watched.shift, totals
        )
        return watched.counts(totals)

    def scatter_key_cells(self, cells: NDArray[Any], mix_keys: Words, staged: Updates) -> None:
        self._engine.scatter_cells(cells, mix_keys, chunk_of(staged))

    scatter_edge_cells = scatter_key_cells

    def add_loads(self, loads: NDArray[np.int64], staged: Updates) -> None:
        self._engine.add_loads(loads, chunk_of(staged))
