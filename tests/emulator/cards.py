"""The emulated device with a real card's limits, and the dry run, which counts what a call costs.

with dry_run("H100") as cost_of:
    keys, sketch = cupy.empty(10**9, "i8"), gs.CountSketch(backend="cuda")
    print(cost_of(lambda: sketch.update(keys)))
"""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

from gpusketch import backends
from gpusketch.backends.startup import narrow_tiles_work, require_known_variates, tensor_cores_work
from gpusketch.primitives.scatter_values import ZERO_PAGE, read_pages
from gpusketch.sketches.quantile import relative_buckets
from tests.emulator import install


class Card(NamedTuple):
    multiprocessors: int
    threads_per_multiprocessor: int
    shared_kb_per_block: int
    capability: int


SMALL = Card(2, 2048, 163, 80)
CARDS = {
    "T4": Card(40, 1024, 64, 75),
    "RTX 4090": Card(128, 1536, 99, 89),
    "A100": Card(108, 2048, 163, 80),
    "H100": Card(132, 2048, 227, 90),
}
_OPENERS = {name: cache(backends._open_cuda.__wrapped__) for name in CARDS}


class Cost(NamedTuple):
    launches: list[tuple[str, int]]
    """Each kernel's name and its blocks. cuBLAS is "gemm", with 0."""
    waits: int
    """Several with no work between them count as one."""
    uploaded: int
    downloaded: int
    allocated: int
    """On the device."""
    host_seconds: float


@contextmanager
def as_card(name: str) -> Iterator[backends.Backend]:
    """Inside this, "cuda" is that card."""
    emulator = install()
    backends.resolve("cuda")  # CuPy reads the capability once, and every test's PTX is for that.
    emulator.become(*CARDS[name])
    try:
        with mock.patch.object(backends, "_open_cuda", _OPENERS[name]):
            yield backends.resolve("cuda")
    finally:
        emulator.become(*SMALL)


@contextmanager
def dry_run(card: str = "H100") -> Iterator[Callable[[Callable[[], object]], Cost]]:
    """Arrays of any size cost nothing, no kernel runs, and all that is downloaded is 0."""
    emulator = install()
    import cupy

    with as_card(card) as backend:
        require_known_variates(backend)  # The checks on first use need their kernels to run.
        tensor_cores_work(backend)
        narrow_tiles_work(backend)
        emulator.set_dry(True)
        try:
            with mock.patch.object(relative_buckets, "read_pages", _read_pages_of_zeros):
                yield cost_of_call
        finally:
            emulator.set_dry(False)
            cupy.get_default_memory_pool().free_all_blocks()


def _read_pages_of_zeros(backend, updates, places, n_slabs):
    """Flags that are all 0 would say that there are no values, and the count would be skipped."""
    read_pages(backend, updates, places, n_slabs)
    return np.arange(n_slabs), np.full(n_slabs, ZERO_PAGE), 0


def cost_of_call(call: Callable[[], object]) -> Cost:
    """Outside a dry run, the cost leaves out the numbers of blocks and the bytes allocated."""
    emulator = install()
    import cupy

    cupy.get_default_memory_pool().free_all_blocks()
    emulator.take_log()
    start = time.perf_counter()
    call()
    return _cost([line.split() for line in emulator.take_log()], time.perf_counter() - start)


def _cost(log: list[list[str]], seconds: float) -> Cost:
    work = [line[0] for line in log if line[0] != "allocate"]
    copies = [
        (source, target, int(n)) for _, source, target, n in (x for x in log if x[0] == "copy")
    ]
    return Cost(
        [(line[1], int([*line, 0][2])) for line in log if line[0] == "launch"],
        sum(kind == "wait" for kind, _ in itertools.groupby(work)),
        sum(n for source, _, n in copies if source != "device"),
        sum(n for _, target, n in copies if target != "device"),
        sum(int(line[1]) for line in log if line[0] == "allocate"),
        seconds,
    )
