import numpy as np

from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import DeviceLimits, Launch, fill_multiprocessor, plan_plain
from gpusketch.primitives.updates import Updates


def scatter_max(
    backend: DeviceBackend, registers: Array, mix_keys: Words, updates: Updates
) -> None:
    plan = plan_scatter_max(len(registers), updates.length, backend.limits)
    kernel = "scatter_max_shared" if plan.shared_bytes else "scatter_max_global"
    precision = len(registers).bit_length() - 1
    backend.launch(kernel, plan, registers.view(np.uint32), precision, mix_keys, updates)


def plan_scatter_max(n_registers: int, n_keys: int, device: DeviceLimits) -> Launch:
    """Shared memory where the registers fit, and each block has several keys for each."""
    shared_bytes = 4 * n_registers
    threads, together = fill_multiprocessor(shared_bytes, device)
    blocks = min(device.multiprocessors * together, n_keys // max(2 * n_registers, threads))
    if shared_bytes > device.shared_per_block or 2 * blocks < device.multiprocessors:
        return plan_plain(n_keys, device)
    return Launch(blocks, threads, shared_bytes=shared_bytes)
