"""Opens a GPU, and refuses it unless it gives a known answer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from cupy.cuda import runtime
from numpy.typing import NDArray

from gpusketch.backends.cuda.backend import CudaBackend
from gpusketch.backends.cuda.device import Device, wrong_answer
from gpusketch.backends.interface import Backend, Updates
from gpusketch.backends.reference import ReferenceBackend
from gpusketch.errors import BackendError, SketchError
from gpusketch.randomness import row_hashes


def open_device(number: int, host: Callable[[], Backend]) -> CudaBackend:
    try:
        count = runtime.getDeviceCount()
    except Exception as error:  # A missing library is any of several types.
        raise BackendError(f"CUDA finds no GPU ({error}); check with nvidia-smi") from error
    if number >= count:
        raise BackendError(f"there is no GPU {number}, as CUDA sees {count}, numbered from 0")
    helper = host()
    try:
        backend = CudaBackend(Device(number), helper)
        check_known_answer(backend)
    except (SketchError, MemoryError):
        raise
    except Exception as error:  # CuPy loads NVRTC late, and fails in many ways without it.
        raise BackendError(
            f"GPU {number} cannot compile or run a kernel ({error}); install gpusketch with its "
            "cuda12 or cuda13 extra, whichever nvidia-smi shows"
        ) from error
    return backend


def check_known_answer(backend: CudaBackend) -> None:
    """Runs each scatter kernel, and compares its table with the reference's."""
    # Enough keys that the plan for small integers fills the device through shared memory.
    index = np.arange(backend.rows_to_fill // 2 + 64)
    keys = index.astype(np.uint64) * 0x9E3779B97F4A7C15
    small = index % 7 - 3
    for weights in (small, small * 2**33, small / 4):
        expected = _table(ReferenceBackend(), keys, weights)
        if not np.array_equal(_table(backend, keys, weights), expected):
            raise wrong_answer(backend.device.number)


def _table(backend: Backend, keys: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    table = backend.zeros((3, 17), weights.dtype)
    with backend.stage(Updates(keys, weights, None, backend.summarise(weights, None))) as staged:
        backend.scatter_signed(table, row_hashes(1, 3), staged)
    return backend.to_host(table)
