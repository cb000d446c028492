"""Drives kernels/cuda/heaviest.cu. Only digit counts and the chosen keys reach the host."""

import cupy
import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array
from gpusketch.backends.cuda.device import Device
from gpusketch.backends.interface import HEAVY_KEY, Updates

_DIGIT_BITS = 11
_SHIFTS = range(55, -1, -_DIGIT_BITS)


def heaviest(device: Device, staged: Updates, count: int, salt: int) -> NDArray[np.void]:
    bits = (2 * staged.length - 1).bit_length()
    marks, totals = cupy.zeros(2**bits, np.uint32), cupy.zeros(2**bits, np.float64)
    device.launch("heaviest_sum", staged.length, staged, salt, bits, marks, totals)
    least_rank = _least_rank(device, marks, totals, count) if count < staged.length else 0

    used = cupy.zeros(1, np.uint32)
    records = cupy.empty(min(count, staged.length) * HEAVY_KEY.itemsize, np.uint8)
    table = (marks, totals, len(marks))
    device.launch("heaviest_collect", len(marks), staged.keys, *table, least_rank, used, records)
    return device.download(records).view(HEAVY_KEY)[: device.download(used)[0]]


def _least_rank(device: Device, marks: Array, totals: Array, wanted: int) -> int:
    """A rank that exactly `wanted` keys reach, or that all do if there are fewer."""
    prefix = 0
    for shift in _SHIFTS:
        counts = cupy.zeros(2**_DIGIT_BITS, np.uint32)
        device.launch(
            "heaviest_count", len(marks), marks, totals, len(marks), prefix, shift, counts
        )
        at_least = np.cumsum(device.download(counts)[::-1], dtype=np.int64)[::-1]
        digit = max(int(np.count_nonzero(at_least >= wanted)) - 1, 0)
        prefix = prefix << _DIGIT_BITS | digit
        if at_least[digit] <= wanted:
            break
        wanted -= int(at_least[digit + 1 :].max(initial=0))
    return prefix << shift
