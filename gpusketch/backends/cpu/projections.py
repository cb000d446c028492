"""The cpu back end's primitives on random matrices and points."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Triplets, as_words
from gpusketch.backends.cpu import _native
from gpusketch.backends.host import matmul_multiplier, plain_points
from gpusketch.backends.interface import Multiplier
from gpusketch.backends.reference import not_finite
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import Purpose

_LEAST_COMPONENTS_FOR_TABLES = 96  # With fewer, making the tables costs more than BLAS does.


class CpuProjections:
    _engine: _native.Engine

    def tile(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> NDArray[Any]:
        out = np.empty((len(columns), matrix.n_components), dtype)
        self._engine.tile(_native.Matrix(*matrix.fields), columns.start, out)
        return out

    def multiplier(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Multiplier:
        engine, native = self._engine, _native.Matrix(*matrix.fields)
        if matrix.law == Purpose.HADAMARD:
            tile = _native.HadamardTile(native, columns.start, len(columns))

            def transform(points: NDArray[Any], sums: NDArray[Any]) -> None:
                engine.add_hadamard(tile, plain_points(points, dtype), sums)

            return Multiplier(transform, 2 * len(columns))
        is_of_signs = matrix.law in (Purpose.RADEMACHER, Purpose.ACHLIOPTAS)
        tables_pay = is_of_signs and matrix.n_components >= _LEAST_COMPONENTS_FOR_TABLES
        if not (tables_pay or native.is_mostly_zero):
            return matmul_multiplier(self.tile(matrix, columns, dtype))
        lookups = _native.Lookups(engine, native, columns.start, len(columns))

        def look_up(points: NDArray[Any], sums: NDArray[Any]) -> None:
            engine.add_lookups(lookups, plain_points(points, dtype), sums)

        return Multiplier(look_up, lookups.nbytes)

    def project_sparse(self, matrix: RandomMatrix, triplets: Triplets, sums: NDArray[Any]) -> None:
        # A dense column costs more to make than a sort does, so bring equal keys together.
        order = slice(None) if matrix.sparsity else np.argsort(triplets.keys)
        rows = np.ascontiguousarray(triplets.rows[order], np.int64)
        keys = np.ascontiguousarray(as_words(triplets.keys[order]))
        values = np.ascontiguousarray(triplets.values[order], sums.dtype)
        native = _native.Matrix(*matrix.fields)
        self._engine.project_sparse(native, rows, keys, values, triplets.offset, sums)

    def first_not_finite(self, block: NDArray[Any]) -> int | None:
        runs = block if block.strides[1] == block.itemsize else block.T
        is_plain = runs.strides[1] == block.itemsize and block.flags.aligned
        if is_plain and block.dtype in (np.float32, np.float64) and self._engine.all_finite(runs):
            return None
        return not_finite.first_not_finite(block)
