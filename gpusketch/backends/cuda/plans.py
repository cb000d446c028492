"""How to launch a kernel: pure functions of the work and of the device's limits."""

from dataclasses import dataclass

from gpusketch.inputs.weights import WeightSummary
from gpusketch.matrices import RandomMatrix

ENTRIES_PER_LAUNCH = 2**29  # A GPU that drives a display ends a kernel that runs for seconds.
_PLAIN_THREADS = 256  # The kernels' __launch_bounds__.
_RESERVED_SHARED = 1024  # The driver's own share of each block's shared memory, from sm_80 on.
_COUNTER_BYTES = 4
_MODEST_SHARED = 32 * 1024  # Every GPU fits at least two such blocks on a multiprocessor.


@dataclass(frozen=True)
class DeviceLimits:
    multiprocessors: int
    threads_per_multiprocessor: int
    threads_per_block: int
    shared_per_multiprocessor: int
    shared_per_block: int
    """With the opt-in that passing 48 KB takes."""


@dataclass(frozen=True)
class Launch:
    blocks: int
    threads: int
    groups: int = 1
    """The grid's second dimension: groups of a table's rows, or of points' columns."""
    rows_per_block: int = 0
    """How many of the table's rows a block keeps in shared memory."""
    shared_bytes: int = 0


def plan_plain(items: int, device: DeviceLimits) -> Launch:
    """For a grid-stride loop: enough blocks to fill the device, and none without work."""
    threads = min(_PLAIN_THREADS, device.threads_per_block)
    resident = device.multiprocessors * (device.threads_per_multiprocessor // threads)
    return Launch(min(resident, _ceil_div(items, threads)), threads)


def plan_scatter(
    shape: tuple[int, int], is_real: bool, n_keys: int, weights: WeightSummary, device: DeviceLimits
) -> Launch:
    """Shared memory, for the whole table or some rows a block, where that is safe and pays."""
    depth, width = shape
    n_pairs = _ceil_div(n_keys, 2)  # A thread takes two keys at a time.
    through_global = plan_plain(n_pairs, device)
    rows_that_fit = device.shared_per_block // (_COUNTER_BYTES * width)
    # On floats, an atomic add to shared memory is a compare-and-swap loop.
    if is_real or rows_that_fit == 0 or n_keys < depth * width:
        return through_global

    row_groups = _ceil_div(depth, rows_that_fit)
    rows_per_block = _ceil_div(depth, row_groups)
    shared_bytes = _COUNTER_BYTES * width * rows_per_block
    threads, together = _fill_multiprocessor(shared_bytes, device)

    # A block must see a key for each counter of a row to repay clearing and flushing them.
    resident = max(device.multiprocessors * together // row_groups, 1)
    blocks = min(resident, n_keys // width, _ceil_div(n_pairs, threads))
    leaves_device_idle = 2 * blocks * row_groups < device.multiprocessors
    keys_per_block = 2 * threads * _ceil_div(n_pairs, blocks * threads)
    could_wrap = min(weights.total, weights.largest * keys_per_block) >= 2**31
    if leaves_device_idle or could_wrap:
        return through_global
    return Launch(blocks, threads, row_groups, rows_per_block, shared_bytes)


def plan_scatter_max(n_registers: int, n_keys: int, device: DeviceLimits) -> Launch:
    """Shared memory where the registers fit, and each block has several keys for each."""
    shared_bytes = _COUNTER_BYTES * n_registers
    threads, together = _fill_multiprocessor(shared_bytes, device)
    blocks = min(device.multiprocessors * together, n_keys // max(2 * n_registers, threads))
    if shared_bytes > device.shared_per_block or 2 * blocks < device.multiprocessors:
        return plan_plain(n_keys, device)
    return Launch(blocks, threads, shared_bytes=shared_bytes)


def plan_sparse_multiply(
    shape: tuple[int, int], matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, int]:
    """The launch, and how many features a thread takes. It has shared sums if those fit."""
    (n_rows, n_features), size = shape, _ceil_div(matrix.n_components, matrix.sparsity)
    plain = plan_plain(n_rows * matrix.sparsity, device)
    fitting = min(_MODEST_SHARED, device.shared_per_block) // (size * itemsize) // 32 * 32
    threads = min(plain.threads, fitting) or plain.threads
    # Split the features until the device is full, but not so far that flushing sums dominates.
    resident = device.multiprocessors * device.threads_per_multiprocessor
    span = max(_ceil_div(n_features, _ceil_div(resident, n_rows * matrix.sparsity)), 4 * size)
    blocks = min(_ceil_div(n_rows * matrix.sparsity, threads), resident // threads)
    shared_bytes = threads * size * itemsize if fitting else 0
    return Launch(blocks, threads, _ceil_div(n_features, span), shared_bytes=shared_bytes), span


def plan_hadamard(
    n_rows: int, columns: range, matrix: RandomMatrix, itemsize: int, device: DeviceLimits
) -> tuple[Launch, int]:
    """The launch, and how many columns are transformed together: a power of two."""
    fitting = min(_MODEST_SHARED, device.shared_per_block) // itemsize
    wanted = min(fitting.bit_length() - 1, (len(columns) - 1).bit_length())
    size = 1 << max(wanted, matrix.run_bits)
    groups = (columns.stop - 1) // size - columns.start // size + 1
    threads = min(_PLAIN_THREADS, device.threads_per_block, max(size // 2, 32))
    blocks = min(n_rows, device.multiprocessors * device.threads_per_multiprocessor // threads)
    return Launch(blocks, threads, groups, shared_bytes=size * itemsize), size


def _fill_multiprocessor(shared_bytes: int, device: DeviceLimits) -> tuple[int, int]:
    """The threads for a block of that much shared memory, and how many such run together."""
    fit_together = max(device.shared_per_multiprocessor // (shared_bytes + _RESERVED_SHARED), 1)
    threads = min(1024 if fit_together == 1 else 512, device.threads_per_block)
    return threads, min(fit_together, device.threads_per_multiprocessor // threads)


def _ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
