"""Host chunks reach the device through two sets of pinned buffers, so that while one chunk's
kernels run, the next is being copied.

    host     fills pinned   waits for `copied` of the chunk before last
    copy     pinned to GPU  waits for `consumed` of the chunk before last
    compute  runs kernels   waits for `copied` of this chunk
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import cupyx
import numpy as np
from cupy.cuda import runtime
from numpy.typing import NDArray

from gpusketch.backends.cuda.device import Device
from gpusketch.backends.interface import Array, Updates

_LEAST_BYTES = 4096
_PINNED_MEMORY = 1  # cudaMemoryTypeHost


class _Slot:
    """The buffers of one chunk, by the name of the column."""

    def __init__(self) -> None:
        self.pinned: dict[str, NDArray[np.uint8]] = {}
        self.resident: dict[str, Array] = {}
        self.copied = cupy.cuda.Event(disable_timing=True)
        self.consumed = cupy.cuda.Event(disable_timing=True)


class Stager:
    """Make and use it inside `device.entered()`."""

    def __init__(self, device: Device) -> None:
        self._compute = device.stream
        self._copy = cupy.cuda.Stream(non_blocking=True)
        self._slots = [_Slot(), _Slot()]

    @contextmanager
    def staged(self, updates: Updates) -> Iterator[Updates]:
        on_host = {
            name: column
            for name, column in zip(("keys", "weights", "missing"), updates.columns, strict=True)
            if isinstance(column, np.ndarray)
        }
        if not on_host:
            yield updates
            return
        self._slots.reverse()
        slot = self._slots[0]
        slot.copied.synchronize()
        self._copy.wait_event(slot.consumed)
        try:
            sent = {name: self._send(slot, name, column) for name, column in on_host.items()}
        finally:
            slot.copied.record(self._copy)
            self._compute.wait_event(slot.copied)
        try:
            yield updates._replace(**sent)
        finally:
            slot.consumed.record(self._compute)

    def _send(self, slot: _Slot, name: str, column: NDArray[Any]) -> Array:
        size = column.nbytes
        room = max(1 << (size - 1).bit_length(), _LEAST_BYTES)
        if len(slot.resident.get(name, ())) < size:
            slot.resident[name] = cupy.empty(room, np.uint8)
            # Queued kernels may still use the old buffer, or the block that the pool just gave.
            self._compute.synchronize()
        if not _is_pinned(column):
            if len(slot.pinned.get(name, ())) < size:
                slot.pinned[name] = cupyx.empty_pinned(room, np.uint8)
            pinned = slot.pinned[name][:size].view(column.dtype)
            np.copyto(pinned, column)
            column = pinned
        target = slot.resident[name][:size].view(column.dtype)
        target.set(column, stream=self._copy)
        return target


def _is_pinned(column: NDArray[Any]) -> bool:
    ends = (column.ctypes.data, column.ctypes.data + column.nbytes - 1)
    return column.flags.c_contiguous and all(
        runtime.pointerGetAttributes(end).type == _PINNED_MEMORY for end in ends
    )
