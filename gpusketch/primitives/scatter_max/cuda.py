import numpy as np

from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import DeviceLimits, Launch, fill_multiprocessor, plan_plain
from gpusketch.primitives.updates import Places, Updates


def scatter_max(
    backend: DeviceBackend, registers: Array, mix_keys: Words, updates: Updates, places: Places
) -> None:
    size, key = registers.shape[1], mix_keys if len(mix_keys) else None
    arguments = (registers.view(np.uint32), size.bit_length() - 1, key, updates)
    plan = plan_scatter_max(size, updates.length, backend.limits)
    if plan.shared_bytes and places.numbers is None:
        backend.launch("scatter_max_shared", plan, *arguments)
    else:
        backend.launch("scatter_max_global", updates.length, *arguments, places)


def plan_scatter_max(n_registers: int, n_keys: int, device: DeviceLimits) -> Launch:
    """Shared memory where the registers fit, and each block has several keys for each."""
    shared_bytes = 4 * n_registers
    threads, together = fill_multiprocessor(shared_bytes, device)
    blocks = min(device.multiprocessors * together, n_keys // max(2 * n_registers, threads))
    if shared_bytes > device.shared_per_block or 2 * blocks < device.multiprocessors:
        return plan_plain(n_keys, device)
    return Launch(blocks, threads, shared_bytes=shared_bytes)
