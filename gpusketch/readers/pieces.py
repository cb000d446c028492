"""Reads files in turn, names each in its errors, and keeps one batch ahead."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pyarrow as pa

from gpusketch.errors import FileFormatError
from gpusketch.readers.choosing import chosen_pieces
from gpusketch.readers.conversion import Converter
from gpusketch.readers.opening import open_table
from gpusketch.readers.options import Note, Piece, ReadOptions, Unreadable, damaged
from gpusketch.readers.paths import STANDARD_INPUT
from gpusketch.readers.sources import DAMAGE, opened


def read_pieces(files: list[str], options: ReadOptions, note: Note) -> Iterator[Piece]:
    """A place now has its file's name, and progress counts files. `note` runs on this thread.

    Only a piece that gives the columns of files with no rows is empty.
    """
    notes: deque[str] = deque()
    pieces = _all_pieces(files, options, notes.append)
    reader = ThreadPoolExecutor(1, "gpusketch-reader")
    try:
        ahead = reader.submit(next, pieces, None)
        while (piece := ahead.result()) is not None:
            ahead = reader.submit(next, pieces, None)
            while notes:
                note(notes.popleft())
            yield piece
        while notes:
            note(notes.popleft())
    finally:
        reader.submit(pieces.close)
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


def _all_pieces(files: list[str], options: ReadOptions, note: Note) -> Generator[Piece, None, None]:
    advised: set[object] = set()
    said_of_first: set[str] = set()
    empty, has_rows = None, False
    for done, path in enumerate(files):
        # What was said of the first file is not said again of those that are like it.
        file_note = partial(_note_about, note, path, set(said_of_first) if done else said_of_first)
        converter, last = Converter(options, file_note, advised), None
        with naming(path), opened(path) as source:
            table = open_table(source, options, file_note)
            chosen = chosen_pieces(table, source.partitions, options, file_note) if table else ()
            for piece in map(converter.convert, chosen):
                place = partial(_place_in, path, piece.place)
                last = piece._replace(place=place, progress=(done + piece.progress) / len(files))
                if len(piece.batch):
                    has_rows = True
                    yield last
        if last is None:
            file_note("it is empty")
        else:
            empty, options = last, following(options, last)
    if not has_rows and empty is not None:
        yield empty


def following(options: ReadOptions, first: Piece) -> ReadOptions:
    """Later files must have the first one's columns, in any order."""
    names = tuple(first.batch.schema.names)
    return replace(options, columns=names, were_first_files=options.takes_all)


def _name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def _note_about(note: Note, path: str, said: set[str], message: str) -> None:
    if message not in said:
        said.add(message)
        note(f"{_name_of(path)}: {message}")


def _place_in(path: str, place: Callable[[int], str], row: int) -> str:
    return f"{_name_of(path)}, {place(row)}"
