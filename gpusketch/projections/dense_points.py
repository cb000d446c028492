"""Dense points, read a block at a time."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Rows, slices
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.copy_points import copy_points
from gpusketch.primitives.not_finite import first_not_finite
from gpusketch.projections.cache import multipliers
from gpusketch.projections.points import Flaw, Points, narrowest

Reader: TypeAlias = Callable[[slice | Rows, slice], Array]
"""Those rows and columns as a 2-D array, with NaN for what is missing; a view if it can be."""


class DensePoints(Points):
    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], name: str, read: Reader
    ) -> None:
        super().__init__(shape, dtype, name)
        self._read = read

    def add_projection(
        self, backend: Backend, matrix: RandomMatrix, offset: int, rows: slice, sums: Array
    ) -> None:
        all_columns = range(offset, offset + self.n_features)
        for columns, tile in multipliers(backend, matrix, all_columns, sums.dtype):
            given = slice(columns.start - offset, columns.stop - offset)
            for part in slices(range(rows.start, rows.stop), backend.block_cells // len(columns)):
                block = self._read(part, given)
                if self.owner not in (None, backend):
                    block = self._to_host(block)
                with backend.stage((narrowest(block, sums.dtype, backend),)) as (sent,):
                    tile.add(sent, sums[part.start - rows.start : part.stop - rows.start])

    def take(self, rows: Rows) -> NDArray[np.float64]:
        if self.owner is None:
            return np.ascontiguousarray(self._read(rows, slice(None)), np.float64)
        taken = self.owner.zeros((len(rows), self.n_features), np.float64)
        # A copy for each run of neighbouring rows.
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
            run = self._read(slice(int(rows[start]), int(rows[stop - 1]) + 1), slice(None))
            copy_points(self.owner, run, taken[start:stop], False)
        return self.owner.to_host(taken)

    def _find_flaw(self, backend: Backend) -> Flaw | None:
        reader = self.owner or backend
        for rows in slices(range(self.n_rows), reader.block_cells // max(self.n_features, 1)):
            for columns in slices(range(self.n_features), reader.block_cells):
                block = self._read(rows, columns)
                if (place := first_not_finite(reader, block)) is not None:
                    row, column = divmod(place, block.shape[1])
                    value = self._to_host(block[row : row + 1, column : column + 1]).item()
                    return Flaw(rows.start + row, columns.start + column, value)
        return None

    def _to_host(self, block: Array) -> Any:
        return block if self.owner is None else self.owner.to_host(block)


def array_points(array: Array, name: str, owner: DeviceBackend | None = None) -> DensePoints:
    matrix = array[None] if array.ndim == 1 else array
    points = DensePoints(
        array.shape, array.dtype, name, lambda rows, columns: matrix[rows, columns]
    )
    points.owner, points.arrays = owner, (array,)
    return points


def masked_points(array: Any, name: str) -> DensePoints:
    matrix: Any = np.ma.atleast_2d(array)

    def read(rows: slice | Rows, columns: slice) -> Array:
        return matrix[rows, columns].astype(np.float64).filled(np.nan)

    points = DensePoints(array.shape, array.dtype, name, read)
    points.is_real, points.arrays = True, (array.data,)
    return points
