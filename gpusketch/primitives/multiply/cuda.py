import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array, blas_layout
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import PLAIN_THREADS, DeviceLimits, Launch, ceil_div, plan_plain
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.copy_points import copy_points
from gpusketch.primitives.multiply.reference import MatrixBlock
from gpusketch.primitives.tile.cuda import tile
from gpusketch.randomness import Purpose

_MODEST_SHARED = 32 * 1024  # Every GPU fits at least two such blocks on a multiprocessor.


def matrix_block(
    backend: DeviceBackend, matrix: RandomMatrix, columns: range, dtype: DTypeLike
) -> MatrixBlock:
    if matrix.law == Purpose.HADAMARD:
        return _hadamard(backend, matrix, columns)
    if matrix.law == Purpose.SPARSE:
        return _sparse(backend, matrix, columns)
    entries = tile(backend, matrix, columns, dtype)

    def add(points: Array, sums: Array) -> None:
        if points.dtype != entries.dtype or not blas_layout(points):
            given, points = points, backend.empty(points.shape, entries.dtype)
            copy_points(backend, given, points, False)
        backend.matmul_add(points, entries, sums, 1)

    return MatrixBlock(add, entries.nbytes)


def _sparse(backend: DeviceBackend, matrix: RandomMatrix, columns: range) -> MatrixBlock:
    entries = backend.empty((len(columns), matrix.sparsity), np.uint32)
    backend.launch("sparse_entries", entries.size, matrix, columns.start, len(columns), entries)

    def add(points: Array, sums: Array) -> None:
        plan, span = plan_sparse_multiply(points.shape, matrix, sums.itemsize, backend.limits)
        arguments = (matrix, entries, points, span, plan.shared_bytes > 0, sums)
        backend.launch(f"sparse_multiply_{sums.dtype}", plan, *arguments)

    return MatrixBlock(add, entries.nbytes)


def _hadamard(backend: DeviceBackend, matrix: RandomMatrix, columns: range) -> MatrixBlock:
    codes = backend.empty((len(columns),), np.uint16)
    backend.launch("hadamard_codes", len(codes), matrix, columns.start, len(columns), codes)

    def add(points: Array, sums: Array) -> None:
        plan, size = plan_hadamard(len(points), columns, matrix, sums.itemsize, backend.limits)
        backend.launch(
            f"hadamard_{sums.dtype}", plan, matrix, columns.start, codes, points, size, sums
        )

    return MatrixBlock(add, codes.nbytes + 8 * matrix.n_components)


def plan_sparse_multiply(
    shape: tuple[int, int], matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, int]:
    """The launch, and how many features a thread takes. It has shared sums if those fit."""
    (n_rows, n_features), size = shape, ceil_div(matrix.n_components, matrix.sparsity)
    plain = plan_plain(n_rows * matrix.sparsity, device)
    fitting = min(_MODEST_SHARED, device.shared_per_block) // (size * itemsize) // 32 * 32
    threads = min(plain.threads, fitting) or plain.threads
    # Split the features until the device is full, but not so far that flushing sums dominates.
    resident = device.multiprocessors * device.threads_per_multiprocessor
    span = max(ceil_div(n_features, ceil_div(resident, n_rows * matrix.sparsity)), 4 * size)
    blocks = min(ceil_div(n_rows * matrix.sparsity, threads), resident // threads)
    shared_bytes = threads * size * itemsize if fitting else 0
    return Launch(blocks, threads, ceil_div(n_features, span), shared_bytes=shared_bytes), span


def plan_hadamard(
    n_rows: int, columns: range, matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, int]:
    """The launch, and how many columns are transformed together: a power of two."""
    fitting = min(_MODEST_SHARED, device.shared_per_block) // itemsize
    wanted = min(fitting.bit_length() - 1, (len(columns) - 1).bit_length())
    size = 1 << max(wanted, matrix.run_bits)
    groups = (columns.stop - 1) // size - columns.start // size + 1
    threads = min(PLAIN_THREADS, device.threads_per_block, max(size // 2, 32))
    blocks = min(n_rows, device.multiprocessors * device.threads_per_multiprocessor // threads)
    return Launch(blocks, threads, groups, shared_bytes=size * itemsize), size
