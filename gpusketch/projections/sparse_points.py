"""Sparse points, as runs of (row, column, value). Their width costs nothing."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gpusketch.arrays import Array, Rows, Triplets, slices
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.errors import InvalidValueError
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.not_finite import first_not_finite
from gpusketch.primitives.project_sparse import project_sparse
from gpusketch.primitives.summarise import read_summary
from gpusketch.projections.points import Flaw, Points, narrowest


class HostSparsePoints(Points):
    """Of any SciPy sparse array or matrix."""

    def __init__(self, sparse: Any, name: str) -> None:
        from scipy.sparse import csr_array

        super().__init__(sparse.shape, sparse.dtype, name)
        try:
            self._csr = csr_array(sparse.reshape(1, -1) if self.is_vector else sparse)
            self._csr.check_format(full_check=True)
        except ValueError as error:
            raise _malformed(name, str(error)) from error
        self.arrays = (self._csr.data,)

    @property
    def numbers_per_row(self) -> int:
        return int(np.diff(self._csr.indptr).max(initial=0))

    def add_projection(
        self, backend: Backend, matrix: RandomMatrix, offset: int, rows: slice, sums: Array
    ) -> None:
        starts = self._csr.indptr[rows.start : rows.stop + 1]
        for part in slices(range(starts[0], starts[-1]), backend.block_cells // 8):
            lengths = np.diff(starts.clip(part.start, part.stop))
            places = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
            triplets = Triplets(
                places,
                self._csr.indices[part],
                narrowest(self._csr.data[part], sums.dtype, backend),
                offset,
            )
            with backend.stage(triplets) as staged:
                project_sparse(backend, matrix, staged, sums)

    def take(self, rows: Rows) -> Any:
        return self._csr[rows].astype(np.float64)

    def _find_flaw(self, backend: Backend) -> Flaw | None:
        place = _first_not_finite(backend, self._csr.data)
        if place is None:
            return None
        row = int(np.searchsorted(self._csr.indptr, place, side="right")) - 1
        return Flaw(row, int(self._csr.indices[place]), self._csr.data[place])


class DeviceSparsePoints(Points):
    """Of triplets on a GPU, in any order."""

    owner: DeviceBackend

    def __init__(
        self, shape: tuple[int, ...], triplets: Triplets, name: str, owner: DeviceBackend
    ) -> None:
        super().__init__(shape, triplets.values.dtype, name)
        self.owner, self._triplets, self.arrays = owner, triplets, (triplets.values,)
        for indices, limit in zip(triplets[:2], (self.n_rows, self.n_features), strict=True):
            # As unsigned numbers, so that a negative index is a huge one.
            unsigned = indices.view(f"u{indices.itemsize}")
            if len(indices) and read_summary(owner, unsigned, None).largest >= limit:
                raise _malformed(name, "an index lies outside its shape")

    @cached_property
    def _on_host(self) -> HostSparsePoints:
        from scipy.sparse import coo_array

        rows, columns, values = map(self.owner.to_host, self._triplets[:3])
        shape = self.n_rows, self.n_features
        return HostSparsePoints(
            coo_array((values.astype(float), (rows, columns)), shape), self.name
        )

    @property
    def numbers_per_row(self) -> int:
        return self._on_host.numbers_per_row

    def row_blocks(self, backend: Backend, n_components: int) -> Iterator[slice]:
        if backend is self.owner:  # Triplets in no order cannot be cut by row.
            return slices(range(self.n_rows), self.n_rows)
        return super().row_blocks(backend, n_components)

    def add_projection(
        self, backend: Backend, matrix: RandomMatrix, offset: int, rows: slice, sums: Array
    ) -> None:
        if backend is not self.owner:
            self._on_host.add_projection(backend, matrix, offset, rows, sums)
        elif len(self._triplets.values):
            project_sparse(backend, matrix, self._triplets._replace(offset=offset), sums)

    def take(self, rows: Rows) -> Any:
        return self._on_host.take(rows)

    def _find_flaw(self, backend: Backend) -> Flaw | None:
        place = _first_not_finite(self.owner, self._triplets.values)
        if place is None:
            return None
        return Flaw(*(self.owner.to_host(v[place : place + 1]).item() for v in self._triplets[:3]))


def _first_not_finite(backend: Backend, values: Array) -> int | None:
    for part in slices(range(len(values)), backend.block_cells):
        if (place := first_not_finite(backend, values[None, part])) is not None:
            return int(part.start + place)
    return None


def _malformed(name: str, cause: str) -> InvalidValueError:
    return InvalidValueError(f"{name} is not a valid sparse matrix ({cause}); build it again")
