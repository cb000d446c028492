import numpy as np

from gpusketch.arrays import Array, WeightSummary
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import (
    COUNTER_BYTES,
    DeviceLimits,
    Launch,
    ceil_div,
    fill_multiprocessor,
    plan_plain,
    variant,
)
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import RowHashes


def scatter_signed(
    backend: DeviceBackend, table: Array, hashes: RowHashes, updates: Updates
) -> None:
    summary, is_real = updates.summary or WeightSummary(np.inf, np.inf), table.dtype.kind == "f"
    plan = plan_scatter(table.shape, is_real, updates.length, summary, backend.limits)
    if plan.rows_per_block:
        backend.launch("scatter_signed_shared", plan, table, hashes, updates, plan.rows_per_block)
    else:
        backend.launch(variant("scatter_signed_global", table), plan, table, hashes, updates)


def gather_signed(
    backend: DeviceBackend, table: Array, hashes: RowHashes, updates: Updates
) -> Array:
    out = backend.empty((len(table), updates.length), table.dtype)
    arguments = (table, hashes, updates.keys, updates.length, out)
    backend.launch(variant("gather_signed", table), updates.length, *arguments)
    return out


def plan_scatter(
    shape: tuple[int, int], is_real: bool, n_keys: int, weights: WeightSummary, device: DeviceLimits
) -> Launch:
    """Shared memory, for the whole table or some rows a block, where that is safe and pays."""
    depth, width = shape
    n_pairs = ceil_div(n_keys, 2)  # A thread takes two keys at a time.
    through_global = plan_plain(n_pairs, device)
    rows_that_fit = device.shared_per_block // (COUNTER_BYTES * width)
    # On floats, an atomic add to shared memory is a compare-and-swap loop.
    if is_real or rows_that_fit == 0 or n_keys < depth * width:
        return through_global

    row_groups = ceil_div(depth, rows_that_fit)
    rows_per_block = ceil_div(depth, row_groups)
    shared_bytes = COUNTER_BYTES * width * rows_per_block
    threads, together = fill_multiprocessor(shared_bytes, device)

    # A block must see a key for each counter of a row to repay clearing and flushing them.
    resident = max(device.multiprocessors * together // row_groups, 1)
    blocks = min(resident, n_keys // width, ceil_div(n_pairs, threads))
    leaves_device_idle = 2 * blocks * row_groups < device.multiprocessors
    keys_per_block = 2 * threads * ceil_div(n_pairs, blocks * threads)
    could_wrap = min(weights.total, weights.largest * keys_per_block) >= 2**31
    if leaves_device_idle or could_wrap:
        return through_global
    return Launch(blocks, threads, row_groups, rows_per_block, shared_bytes)
