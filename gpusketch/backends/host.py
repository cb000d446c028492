"""What the back ends that work in host memory share."""

import math
import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.interface import Backend, Updates
from gpusketch.core.errors import OutOfMemoryError


class HostBackend(Backend):
    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        refusal = OutOfMemoryError(
            f"a table of shape {shape} needs {size:,} bytes, more than this machine can give; "
            "choose a larger epsilon or a smaller table"
        )
        # The system may promise more than it has, and kill the process when that is used.
        if size > _physical_memory():
            raise refusal
        try:
            return np.zeros(shape, dtype)
        except MemoryError:
            raise refusal from None

    def from_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def to_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def combine(self, target: NDArray[Any], source: NDArray[Any], sign: int) -> None:
        (np.add if sign > 0 else np.subtract)(target, source, out=target)

    def stage(self, updates: Updates) -> AbstractContextManager[Updates]:
        return nullcontext(updates)

    def wait(self) -> None:
        """Every primitive has finished when it returns."""


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf
