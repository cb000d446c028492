"""Reads files in turn, names each in its errors, and keeps one batch ahead."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pyarrow as pa

from gpusketch.errors import FileFormatError
from gpusketch.readers.columns import chosen_pieces
from gpusketch.readers.conversion import Converter
from gpusketch.readers.opening import open_table
from gpusketch.readers.options import Piece, ReadOptions, Unreadable, Warn, damaged
from gpusketch.readers.paths import STANDARD_INPUT
from gpusketch.readers.sources import DAMAGE, opened


def read_pieces(files: list[str], options: ReadOptions, warn: Warn) -> Iterator[Piece]:
    """Yields the batches of some files. Each knows its file, and the share of all that is done.

    `warn` is called on this thread. A batch is empty only if no file has any rows.
    """
    warnings: deque[str] = deque()
    pieces = _all_pieces(files, options, warnings.append)
    reader = ThreadPoolExecutor(1, "gpusketch-reader")
    ahead = reader.submit(next, pieces, None)
    try:
        while (piece := ahead.result()) is not None:
            ahead = reader.submit(next, pieces, None)
            while warnings:
                warn(warnings.popleft())
            yield piece
        while warnings:
            warn(warnings.popleft())
    finally:
        # The collector may run this inside any executor's `submit`, where another would deadlock.
        ahead.add_done_callback(lambda _: pieces.close())
        reader.shutdown(wait=False)  # It may be waiting on a pipe.


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Turns what goes wrong in reading a file into an error that names it."""
    try:
        try:
            yield
        except pa.ArrowNotImplementedError as error:
            raise Unreadable(
                f"it uses what PyArrow cannot read ({error}); save it in plainer types"
            ) from error
        except DAMAGE as error:
            if isinstance(error, MemoryError) or getattr(error, "filename", None):
                raise
            raise damaged(error) from error
    except Unreadable as error:
        where = ", ".join(filter(None, [_name_of(path), error.place]))
        raise FileFormatError(f"{where}: {error}") from error.__cause__


def _all_pieces(files: list[str], options: ReadOptions, warn: Warn) -> Generator[Piece, None, None]:
    advised: set[object] = set()
    said_of_first: set[str] = set()
    empty = None
    has_rows = False
    for done, path in enumerate(files):
        # What was said of the first file is not said again of those that are like it.
        file_warn = partial(_warn_about, warn, path, set(said_of_first) if done else said_of_first)
        converter = Converter(options, file_warn, advised)
        last = None
        with naming(path), opened(path) as source:
            table = open_table(source, options, file_warn)
            chosen = chosen_pieces(table, source.partitions, options, file_warn) if table else ()
            for piece in map(converter.convert, chosen):
                place = partial(_place_in, path, piece.place)
                last = piece._replace(place=place, progress=(done + piece.progress) / len(files))
                if len(piece.batch):
                    has_rows = True
                    yield last
        if last is None:
            file_warn("it is empty")
        else:
            empty = last
            options = following(options, last)
    if not has_rows and empty is not None:
        yield empty


def following(options: ReadOptions, first: Piece) -> ReadOptions:
    """The options for later files, which must have the first file's columns, in any order."""
    names = tuple(first.batch.schema.names)
    return replace(options, columns=names, follows_first_file=options.takes_all)


def _name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def _warn_about(warn: Warn, path: str, said: set[str], message: str) -> None:
    if message not in said:
        said.add(message)
        warn(f"{_name_of(path)}: {message}")


def _place_in(path: str, place: Callable[[int], str], row: int) -> str:
    return f"{_name_of(path)}, {place(row)}"
