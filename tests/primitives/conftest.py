import numpy as np
import pytest

from tests.conftest import ON_HARDWARE
from tests.helpers import with_chunks


@pytest.fixture
def run(backend, request):
    """Calls a primitive on each back end, with host arrays, and requires that it does not wait.

    It returns the result on the host, and copies each array argument back over the original.
    """
    worker = with_chunks(backend, 2**20)
    emulator = (
        request.getfixturevalue("emulator") if backend == "cuda" and not ON_HARDWARE else None
    )

    def moved(value, move, kind):
        if isinstance(value, tuple):
            return tuple.__new__(type(value), [moved(each, move, kind) for each in value])
        return move(value) if kind(value) else value

    def is_ours(value):  # A read-only array is a constant, which the back end sends by itself.
        return isinstance(value, np.ndarray) and value.flags.writeable

    def copy_back(original, copy):
        if isinstance(original, tuple):
            for pair in zip(original, copy, strict=True):
                copy_back(*pair)
        elif is_ours(original):
            original[...] = worker.to_host(copy)

    def call(primitive, *arguments):
        sent = moved(arguments, worker.from_host, is_ours)
        if emulator:
            emulator.take_log()
        result = primitive(worker, *sent)
        assert not emulator or "wait" not in emulator.take_log()
        copy_back(arguments, sent)
        return moved(result, worker.to_host, lambda value: hasattr(value, "dtype"))

    call.backend = worker
    return call
