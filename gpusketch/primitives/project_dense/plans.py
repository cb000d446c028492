"""How the fused kernels share their work, so that any shape of points fills the device."""

from collections.abc import Iterator

from gpusketch.arrays import slices
from gpusketch.backends.plans import (
    INSTRUCTIONS_PER_LAUNCH,
    DeviceLimits,
    Launch,
    ceil_div,
    fill_multiprocessor,
)
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import Purpose

_ROWS, _WARPS = 8, 4  # As in warp_tasks.cuh.
_TASKS_PER_WARP = 4  # Of those that can be resident, so that none is left to finish alone.
_MOST_COPIES = 32

# For each law: the components of a warp's task, and roughly the instructions for an entry.
_BY_LANES = {
    Purpose.GAUSSIAN: (64, 400),
    Purpose.CAUCHY: (64, 200),
    Purpose.STABLE: (32, 2000),
    Purpose.RADEMACHER: (128, 12),
    Purpose.ACHLIOPTAS: (128, 24),
}
_BY_MMA = {Purpose.RADEMACHER: (256, 2), Purpose.ACHLIOPTAS: (32, 16)}


def launches(
    shape: tuple[int, int], matrix: RandomMatrix, by_mma: bool
) -> Iterator[tuple[slice, slice]]:
    """The rows and the features of each launch, so that none runs for long."""
    if matrix.law in _BY_LANES:
        per_number = matrix.n_components * (_BY_MMA if by_mma else _BY_LANES)[matrix.law][1] / _ROWS
    else:
        per_number = 12 * matrix.sparsity + 60
    numbers = int(INSTRUCTIONS_PER_LAUNCH / per_number)
    for rows in slices(range(shape[0]), max(numbers // max(shape[1], 1), _ROWS)):
        for features in slices(range(shape[1]), numbers // max(rows.stop - rows.start, _ROWS)):
            yield rows, features


def plan_warps(
    shape: tuple[int, int], matrix: RandomMatrix, by_mma: bool, device: DeviceLimits
) -> tuple[Launch, int]:
    """The launch, and the features of a task: a multiple of 32."""
    width = (_BY_MMA if by_mma else _BY_LANES)[matrix.law][0]
    per_span = ceil_div(matrix.n_components, width) * ceil_div(shape[0], _ROWS)
    wanted = _TASKS_PER_WARP * device.multiprocessors * 4 * _WARPS
    span = 32 * ceil_div(shape[1], 32 * ceil_div(wanted, per_span))
    warps = min(_WARPS, device.threads_per_block // 32)
    tasks = per_span * ceil_div(shape[1], span)
    return Launch(ceil_div(min(tasks, 2 * wanted), warps), 32 * warps), span


def plan_blocks(
    shape: tuple[int, int], matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, tuple[int, int, int]]:
    """The launch; a task's features and rows; and the copies of its sums in shared memory."""
    (n_rows, n_features), k, draws = shape, matrix.n_components, ceil_div(matrix.sparsity, 4)
    fitting = device.shared_per_block // (k * itemsize)
    # Clearing and adding up a row's sums must cost less than the atomics that they spare.
    is_shared = fitting > 0 and n_features * matrix.sparsity >= 2 * k
    # Eight rows share a draw. More are taken only to give every thread something to do.
    rows = _ROWS * ceil_div(4096, n_features * draws)
    rows = max(min(rows, n_rows, fitting if is_shared else rows), 1)
    crowding = ceil_div(256, k * min(draws, 32) // draws or 1)  # Where a warp's lanes would meet.
    copies = max(min(fitting // rows, crowding, _MOST_COPIES), 1)
    shared_bytes = is_shared * copies * rows * k * itemsize
    threads, together = fill_multiprocessor(shared_bytes, device)
    resident, row_groups = device.multiprocessors * together, ceil_div(n_rows, rows)
    least = ceil_div(threads, draws * ceil_div(rows, _ROWS))
    span = max(ceil_div(n_features, max(resident // row_groups, 1) * (1 + (row_groups > 1))), least)
    span = min(span, max(2**30 // (draws * ceil_div(rows, _ROWS)), 1))
    blocks = min(resident, row_groups * ceil_div(n_features, span))
    return Launch(blocks, threads, shared_bytes=shared_bytes), (span, rows, copies)


def plan_hadamard(
    n_rows: int, columns: range, matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, tuple[int, int, int]]:
    """The launch; log2 of the columns that are transformed together; the rows that are, too; and
    the rows of a task."""

    def n_blocks(bits: int) -> int:
        return ((columns.stop - 1) >> bits) - (columns.start >> bits) + 1

    # Each block of columns adds to every component, so longer blocks mean fewer atomics.
    fitting = device.shared_per_block // (itemsize + 3)
    wanted = min(max(8 * matrix.n_components, 4096), len(columns))
    bits = max(min((wanted - 1).bit_length(), fitting.bit_length() - 1), matrix.run_bits)
    while bits > matrix.run_bits and n_blocks(bits) * n_rows < device.multiprocessors:
        bits -= 1
    spread = max(n_rows * n_blocks(bits) // device.multiprocessors, 1)
    together = max(min(min(fitting, 4096) >> bits, n_rows, spread, 2**30 // matrix.n_components), 1)
    shared_bytes = (together << bits) * 33 // 32 * itemsize + (2 << bits)
    threads, resident = fill_multiprocessor(shared_bytes, device, most_threads=512)
    resident *= device.multiprocessors
    rows = together * max(n_rows // together // ceil_div(resident, n_blocks(bits)), 1)
    blocks = min(resident, n_blocks(bits) * ceil_div(n_rows, rows))
    return Launch(blocks, threads, shared_bytes=shared_bytes), (bits, together, rows)
