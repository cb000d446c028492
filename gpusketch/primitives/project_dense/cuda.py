from numpy.typing import DTypeLike

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import suits_tensor_cores
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.project_dense import plans
from gpusketch.randomness import Purpose

_FEW_ROWS, _FEW_ROWS_ON_TENSOR_CORES = 16, 128  # With more, a tile is used often enough to pay.


def tile_type(
    backend: DeviceBackend,
    matrix: RandomMatrix,
    shape: tuple[int, int],
    points_dtype: DTypeLike,
    sums_dtype: DTypeLike,
    first_key: int = 0,
) -> DTypeLike | None:
    if matrix.law in (Purpose.SPARSE, Purpose.HADAMARD):
        return None
    is_narrow = suits_tensor_cores(matrix, points_dtype, sums_dtype, backend.limits)
    is_few = shape[0] <= (
        _FEW_ROWS_ON_TENSOR_CORES if is_narrow and backend.trusts_mma else _FEW_ROWS
    )
    # A small matrix stays in the cache, from which only Rademacher's bits are not worth reading.
    is_large = shape[1] * matrix.n_components > backend.block_cells
    if is_few and (is_large or matrix.law == Purpose.RADEMACHER):
        return None
    return points_dtype if is_narrow else sums_dtype


def project_dense(
    backend: DeviceBackend, matrix: RandomMatrix, first_key: int, points: Array, sums: Array
) -> None:
    by_mma = backend.trusts_mma and suits_tensor_cores(
        matrix, points.dtype, sums.dtype, backend.limits
    )
    for rows, features in plans.launches(points.shape, matrix, by_mma):
        part, key, out = points[rows, features], first_key + features.start, sums[rows]
        if matrix.law == Purpose.HADAMARD:
            columns = range(key, key + part.shape[1])
            plan, split = plans.plan_hadamard(
                len(part), columns, matrix, out.itemsize, backend.limits
            )
            backend.launch(f"project_hadamard_{out.dtype}", plan, matrix, key, part, *split, out)
        elif matrix.law == Purpose.SPARSE:
            plan, split = plans.plan_blocks(part.shape, matrix, out.itemsize, backend.limits)
            kernel = f"project_blocks_{'shared' if plan.shared_bytes else 'global'}_{out.dtype}"
            backend.launch(kernel, plan, matrix, matrix.block_starts, key, part, *split, out)
        else:
            plan, span = plans.plan_warps(part.shape, matrix, by_mma, backend.limits)
            kernel = f"project_tensor_{part.dtype}" if by_mma else f"project_dense_{out.dtype}"
            backend.launch(kernel, plan, matrix, key, part, span, out)
