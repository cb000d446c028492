from typing import NamedTuple

import numpy as np

from gpusketch.arrays import Array, WeightSummary, slices
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import (
    ENTRIES_PER_LAUNCH,
    DeviceLimits,
    Launch,
    ceil_div,
    fill_multiprocessor,
    plan_plain,
    variant,
)
from gpusketch.primitives.updates import Places, Updates
from gpusketch.randomness import RowHashes


class ScatterPlan(NamedTuple):
    kernel: str
    launch: Launch
    rows_per_block: int = 0
    """How many of the table's rows a block keeps in shared memory."""
    merges_equal: bool = True
    """Whether a warp first sums its equal keys. Real streams are skewed, and atomics take turns."""


def scatter_signed(
    backend: DeviceBackend, table: Array, hashes: RowHashes, updates: Updates
) -> None:
    summary, is_real = updates.summary or WeightSummary(np.inf, np.inf), table.dtype.kind == "f"
    for part in map(updates.part, slices(range(updates.length), ENTRIES_PER_LAUNCH // len(table))):
        plan = plan_scatter(table.shape, is_real, part.length, summary, backend.limits)
        rows = [plan.rows_per_block] if plan.rows_per_block else []
        backend.launch(plan.kernel, plan.launch, table, hashes, part, plan.merges_equal, *rows)


def scatter_signed_slabs(
    backend: DeviceBackend, tables: Array, hashes: RowHashes, updates: Updates, places: Places
) -> None:
    backend.launch(
        variant("scatter_signed_slabs", tables), updates.length, tables, hashes, updates, places
    )


def plan_scatter(
    shape: tuple[int, int], is_real: bool, n_keys: int, weights: WeightSummary, device: DeviceLimits
) -> ScatterPlan:
    """Shared memory where that pays; with 32-bit counters where those cannot wrap."""
    kind = "real" if is_real else "whole"
    if not is_real and (narrow := plan_shared(shape, 4, n_keys, device)):
        launch = narrow[0]
        keys_per_block = 2 * launch.threads * ceil_div(n_keys, 2 * launch.blocks * launch.threads)
        if min(weights.total, weights.largest * keys_per_block) < 2**31:
            return ScatterPlan("scatter_signed_shared", *narrow)
    if wide := plan_shared(shape, 8, n_keys, device):
        return ScatterPlan(f"scatter_signed_shared_{kind}", *wide)
    return ScatterPlan(f"scatter_signed_global_{kind}", plan_plain(ceil_div(n_keys, 2), device))


def plan_shared(
    shape: tuple[int, int], counter_bytes: int, n_keys: int, device: DeviceLimits
) -> tuple[Launch, int] | None:
    """For the whole table in each block, or some of its rows. None if the device would idle."""
    depth, width = shape
    rows_that_fit = device.shared_per_block // (counter_bytes * width)
    if rows_that_fit == 0 or n_keys < depth * width:
        return None
    row_groups = ceil_div(depth, rows_that_fit)
    rows_per_block = ceil_div(depth, row_groups)
    shared_bytes = counter_bytes * width * rows_per_block
    threads, together = fill_multiprocessor(shared_bytes, device)
    # A block must see a key for each counter of a row to repay clearing and flushing them.
    resident = max(device.multiprocessors * together // row_groups, 1)
    blocks = min(resident, n_keys // width, ceil_div(n_keys, 2 * threads))
    if 2 * blocks * row_groups < device.multiprocessors:
        return None
    return Launch(blocks, threads, row_groups, shared_bytes), rows_per_block
