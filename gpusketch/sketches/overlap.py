"""Lets a loop over host batches prepare the next one while a GPU is still working on the last."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_waits: ContextVar[dict[int, Callable[[], None]] | None] = ContextVar("waits", default=None)


@contextmanager
def overlapping() -> Iterator[None]:
    """Inside this, an update of host data does not wait for the device. Its end does."""
    waits: dict[int, Callable[[], None]] = {}
    token = _waits.set(waits)
    with ExitStack() as stack:
        try:
            yield
        finally:
            _waits.reset(token)
            for wait in waits.values():
                stack.callback(wait)


def put_off(wait: Any) -> bool:
    """Whether a sketch's bound method will be called later, at the end of `overlapping`."""
    if (waits := _waits.get()) is not None:
        waits[id(wait.__self__)] = wait
    return waits is not None
