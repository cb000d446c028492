"""How to launch a kernel: pure functions of the work and of the device's limits."""

from dataclasses import dataclass

from gpusketch.core.weights import WeightSummary

_PLAIN_THREADS = 256  # The kernels' __launch_bounds__.
_RESERVED_SHARED = 1024  # The driver's own share of each block's shared memory, from sm_80 on.
_COUNTER_BYTES = 4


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
    row_groups: int = 1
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
    through_global = plan_plain(n_keys, device)
    rows_that_fit = device.shared_per_block // (_COUNTER_BYTES * width)
    # On floats, an atomic add to shared memory is a compare-and-swap loop.
    if is_real or rows_that_fit == 0 or n_keys < depth * width:
        return through_global

    row_groups = _ceil_div(depth, rows_that_fit)
    rows_per_block = _ceil_div(depth, row_groups)
    shared_bytes = _COUNTER_BYTES * width * rows_per_block
    fit_together = max(device.shared_per_multiprocessor // (shared_bytes + _RESERVED_SHARED), 1)
    threads = min(1024 if fit_together == 1 else 512, device.threads_per_block)
    together = min(fit_together, device.threads_per_multiprocessor // threads)

    # A block must see a key for each counter of a row to repay clearing and flushing them.
    resident = max(device.multiprocessors * together // row_groups, 1)
    blocks = min(resident, n_keys // width, _ceil_div(n_keys, threads))
    leaves_device_idle = 2 * blocks * row_groups < device.multiprocessors
    keys_per_block = threads * _ceil_div(n_keys, blocks * threads)
    could_wrap = min(weights.total, weights.largest * keys_per_block) >= 2**31
    if leaves_device_idle or could_wrap:
        return through_global
    return Launch(blocks, threads, row_groups, rows_per_block, shared_bytes)


def _ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
