"""Input that is on a real GPU already. Every call that is timed waits for the device."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import pytest

from benchmarks.conftest import Call, gpu_name

N = 10**8
STREAMS = ("uniform", "Zipf")


@pytest.fixture(autouse=True)
def cupy() -> Iterator[Any]:
    if gpu_name() is None:
        pytest.skip("no real GPU")
    module = pytest.importorskip("cupy")
    yield module
    module.get_default_memory_pool().free_all_blocks()


@pytest.fixture
def torch() -> Any:
    module = pytest.importorskip("torch")
    if not module.cuda.is_available():
        pytest.skip("this PyTorch has no CUDA")
    return module


@cache
def device_keys(stream: str) -> Any:
    """Ids below 10^6, which suit the exact methods best. Zipf's exponent is 1.2."""
    import cupy

    random = cupy.random.default_rng(0)
    if stream == "uniform":
        return random.integers(0, 10**6, N, cupy.int64)
    ranks = cupy.cumsum(cupy.arange(1, 10**6 + 1) ** -1.2)
    return cupy.searchsorted(ranks, random.random(N) * ranks[-1]).astype(cupy.int64)


def waited(call: Callable[[], Any]) -> Call:
    """It is called once now, so that no timed round compiles or allocates."""
    import cupy

    def run() -> Any:
        result = call()
        cupy.cuda.Device().synchronize()
        return result

    run()
    return run
