"""The cuda back end's primitives on random matrices and points."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array, Triplets
from gpusketch.backends.cuda.device import Device, wrong_answer
from gpusketch.backends.cuda.plans import ENTRIES_PER_LAUNCH, plan_hadamard, plan_sparse_multiply
from gpusketch.backends.cuda.signatures import ELEMENTS
from gpusketch.backends.cuda.stage import Stager
from gpusketch.backends.interface import Backend, Multiplier
from gpusketch.backends.reference.tile import tile
from gpusketch.errors import BackendError
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import Purpose

_RUN = 32  # kRun in project_sparse.cu.


class CudaProjections:
    device: Device
    _host: Backend
    _stager: Stager

    def tile(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Array:
        with self.device.entered():
            out = cupy.empty((len(columns), matrix.n_components), dtype)
            self._fill(f"tile_{out.dtype}", self._fields(matrix), columns, out)
        return out

    def multiplier(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Multiplier:
        with self.device.entered():
            if matrix.law == Purpose.HADAMARD:
                multiply, nbytes = self._hadamard(matrix, columns)
            elif matrix.law == Purpose.SPARSE:
                multiply, nbytes = self._sparse(matrix, columns)
            else:
                multiply, nbytes = self._dense(self.tile(matrix, columns, dtype))

        def add(points: Array, sums: Array) -> None:
            with self.device.entered(), self._stager.staged(_narrowest(points, dtype)) as (sent,):
                multiply(sent, sums)

        return Multiplier(add, nbytes)

    def project_sparse(self, matrix: RandomMatrix, triplets: Triplets, sums: Array) -> None:
        slots = matrix.sparsity or matrix.n_components
        step = max(ENTRIES_PER_LAUNCH // slots, 1)
        with self.device.entered():
            fields = self._fields(matrix)
            for start in range(0, len(triplets.keys), step):
                rows, keys, values = (column[start : start + step] for column in triplets[:3])
                threads = slots * (len(keys) if matrix.sparsity else -(-len(keys) // _RUN))
                part = Triplets(rows, keys, _narrowest(values, sums.dtype), triplets.offset)
                with self._stager.staged(*part) as sent:
                    arguments = (fields, Triplets(*sent), sums)
                    self.device.launch(f"project_sparse_{sums.dtype}", threads, *arguments)

    def first_not_finite(self, block: Array) -> int | None:
        if isinstance(block, np.ndarray):
            return self._host.first_not_finite(block)
        with self.device.entered():
            out = cupy.zeros(1, np.uint64)
            self.device.launch("first_not_finite", block.size, block, out)
            from_end = int(self.device.download(out)[0])
        return block.size - from_end if from_end else None

    def callers_zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        with self.device.entered() as callers_stream, callers_stream:
            return cupy.zeros(shape, dtype)

    def copy_points(self, source: Array, target: Array, accumulate: bool) -> None:
        with self.device.entered(), self._stager.staged(source) as (sent,):
            self.device.launch(f"copy_points_{target.dtype}", sent.size, sent, target, accumulate)

    def expand(self, starts: Array, length: int) -> Array:
        with self.device.entered():
            out = cupy.empty(length, np.int64)
            self.device.launch("expand", length, starts, len(starts) - 1, length, out)
        return out

    @cached_property
    def _has_known_variates(self) -> bool:
        """Not checked with the rest at start-up, as compiling this is of no use to sketches."""
        for p in (0.5, 1, 2):
            matrix, out = RandomMatrix.stable(1, 8, p), cupy.empty((8, 8), np.float64)
            self._fill("tile_float64", matrix.fields, range(8), out)
            if not np.array_equal(self.device.download(out), tile(matrix, range(8), np.float64)):
                return False
        return True

    def _fields(self, matrix: RandomMatrix) -> tuple[Any, ...]:
        if not self._has_known_variates:
            raise wrong_answer(self.device.number)
        seed, rows, *rest = matrix.fields
        return seed, None if rows is None else self.device.upload(rows), *rest

    def _fill(self, kernel: str, fields: tuple[Any, ...], columns: range, out: Array) -> None:
        self.device.launch(kernel, out.size, fields, columns.start, len(columns), out)

    def _dense(self, entries: Array) -> Multiplier:
        matmul_add = _cublas()

        def multiply(points: Array, sums: Array) -> None:
            if points.dtype != entries.dtype or not points.flags.c_contiguous:
                given, points = points, cupy.empty(points.shape, entries.dtype)
                self.copy_points(given, points, accumulate=False)
            matmul_add(points, entries, sums)

        return Multiplier(multiply, entries.nbytes)

    def _sparse(self, matrix: RandomMatrix, columns: range) -> Multiplier:
        fields = self._fields(matrix)
        entries = cupy.empty((len(columns), matrix.sparsity), np.uint32)
        self._fill("sparse_entries", fields, columns, entries)

        def multiply(points: Array, sums: Array) -> None:
            plan, span = plan_sparse_multiply(
                points.shape, matrix, sums.itemsize, self.device.limits
            )
            arguments = (fields, entries, points, span, plan.shared_bytes > 0, sums)
            self.device.launch(f"sparse_multiply_{sums.dtype}", plan, *arguments)

        return Multiplier(multiply, entries.nbytes)

    def _hadamard(self, matrix: RandomMatrix, columns: range) -> Multiplier:
        fields, codes = self._fields(matrix), cupy.empty(len(columns), np.uint16)
        self._fill("hadamard_codes", fields, columns, codes)

        def multiply(points: Array, sums: Array) -> None:
            plan, size = plan_hadamard(
                len(points), columns, matrix, sums.itemsize, self.device.limits
            )
            arguments = (fields, columns.start, codes, points, size, sums)
            self.device.launch(f"hadamard_{sums.dtype}", plan, *arguments)

        return Multiplier(multiply, codes.nbytes + 8 * matrix.n_components)


def _narrowest(numbers: Array, dtype: DTypeLike) -> Array:
    """Host numbers cross the bus at their own width, or as `dtype` if that is less."""
    is_fit = numbers.dtype in ELEMENTS and numbers.itemsize <= np.dtype(dtype).itemsize
    return numbers if is_fit or not isinstance(numbers, np.ndarray) else numbers.astype(dtype)


def _cublas() -> Callable[[Array, Array, Array], None]:
    try:
        from cupy.cublas import cublas, gemm
    except ImportError as error:
        raise BackendError(
            f"cuBLAS does not load ({error}); install gpusketch with its cuda12 or cuda13 extra"
        ) from error

    def matmul_add(left: Array, right: Array, sums: Array) -> None:
        try:
            gemm("N", "N", left, right, sums, beta=1.0)
        except cublas.CUBLASError as error:
            raise BackendError(f"cuBLAS failed ({error}); is the GPU's memory full?") from error

    return matmul_add
