"""The peak of anonymous memory, which leaves out the pages of mapped files. Linux only."""

import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def anonymous_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("RssAnon:")[2].split()[0])


def added_memory(call: Callable[[], object]) -> int:
    """The most that `call` adds, sampled every half millisecond."""
    start = peak = anonymous_bytes()
    worker = threading.Thread(target=call)
    worker.start()
    while worker.is_alive():
        peak = max(peak, anonymous_bytes())
        worker.join(0.0005)
    return max(peak, anonymous_bytes()) - start


def in_new_process(measure: Callable[..., int], *arguments: Any) -> int:
    """A new process has no freed memory to reuse unseen."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()
