"""Finding GPUs, and data on them, without importing CuPy for those who have neither."""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np

from gpusketch.errors import BackendError, InvalidTypeError, type_name

_DLPACK_HOST = (1, 3)  # Plain and pinned.
_DLPACK_CUDA = (2, 13)  # Plain and managed.


def device_of(data: Any) -> int | None:
    """The number of the CUDA device that holds `data`, or None for anything on the host."""
    if data is None or isinstance(data, np.ndarray | np.generic | list | int | float):
        return None
    # Arrow raises when asked about text or nulls, and its arrays are read as host data anyway.
    if hasattr(type(data), "__dlpack_device__") and not type_name(data).startswith("pyarrow."):
        try:
            kind, number = data.__dlpack_device__()
        except ValueError:
            kind, number = None, 0
        if kind in _DLPACK_CUDA:
            return int(number)
        if kind not in _DLPACK_HOST:
            raise InvalidTypeError(
                f"this {type_name(data)} is neither on the host nor on a CUDA device; "
                "move it to one, for example with .cpu()"
            )
    elif hasattr(data, "__cuda_array_interface__"):
        try:
            from gpusketch.backends.cuda.adoption import device_of_interface
        except ImportError as error:
            raise BackendError(
                f"reading a {type_name(data)} on the GPU needs CuPy; "
                "install gpusketch with its cuda12 or cuda13 extra"
            ) from error
        return device_of_interface(data.__cuda_array_interface__)
    return None


@cache
def driver_sees_a_gpu() -> bool:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        count = ctypes.c_int(0)
        failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    except (OSError, AttributeError):
        return False
    return not failed and count.value > 0
