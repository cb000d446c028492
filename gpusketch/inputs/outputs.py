"""New arrays of the kind, and on the device, that the caller's input had."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.interface import DeviceBackend
from gpusketch.memory import checked_zeros


def callers_zeros(
    shape: tuple[int, ...], dtype: np.dtype[Any], owner: DeviceBackend | None, tensor: Any
) -> Any:
    """`tensor` is the input, if that was PyTorch's."""
    if owner is None:
        remedy = "project fewer rows at a time, or pass a memory map as out="
        return as_callers(checked_zeros(shape, dtype, "the result", remedy), tensor)
    if tensor is None:
        return owner.callers_zeros(shape, dtype)
    torch: Any = sys.modules["torch"]
    return torch.zeros(shape, dtype=getattr(torch, dtype.name), device=tensor.device)


def as_callers(array: NDArray[Any], tensor: Any) -> Any:
    return array if tensor is None else sys.modules["torch"].from_numpy(array)
