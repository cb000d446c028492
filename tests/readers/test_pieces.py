"""A reader that is dropped part way closes its file, wherever the collector finds it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gpusketch.readers import pieces


@pytest.mark.parametrize("is_waiting", [False, True])
def test_a_dropped_reader_closes_and_submits_nothing(is_waiting, monkeypatch):
    """The collector may run inside `submit`, which holds a lock that every executor shares."""
    has_data = threading.Event()
    is_closed = threading.Event()

    def two_pieces(*_):
        try:
            yield "first"
            has_data.wait()
            yield "second"
        finally:
            is_closed.set()

    monkeypatch.setattr(pieces, "_all_pieces", two_pieces)
    reader = pieces.read_pieces([], None, print)
    assert next(reader) == "first"
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda *_: pytest.fail("it would deadlock"))
    if not is_waiting:
        has_data.set()
    try:
        reader.close()
    finally:
        has_data.set()
    assert is_closed.wait(60)
