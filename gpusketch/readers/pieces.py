"""Picks each file's reader, names the file in its errors, and reads one batch ahead."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from gpusketch.errors import FileFormatError
from gpusketch.readers import binary
from gpusketch.readers.conversion import Converter
from gpusketch.readers.delimited import read_delimited
from gpusketch.readers.lines import LINE, read_json_lines, read_lines
from gpusketch.readers.options import Piece, ReadOptions, Unreadable, damaged, folded
from gpusketch.readers.paths import STANDARD_INPUT
from gpusketch.readers.sniffing import sniff
from gpusketch.readers.sources import DAMAGE, Source, opened
from gpusketch.readers.text import Text

Note = Callable[[str], None]

_BINARY = {"parquet": binary.read_parquet, "arrow": binary.read_arrow, "npy": binary.read_npy}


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
        except DAMAGE as error:
            if isinstance(error, MemoryError) or getattr(error, "filename", None):
                raise
            raise damaged(error) from error
    except Unreadable as error:
        where = ", ".join(filter(None, [_name_of(path), error.place]))
        raise FileFormatError(f"{where}: {error}") from error.__cause__


def _all_pieces(files: list[str], options: ReadOptions, note: Note) -> Generator[Piece, None, None]:
    advised: set[object] = set()
    empty, has_rows = None, False
    for done, path in enumerate(files):
        file_note = partial(_note_about, note, path)
        converter, last = Converter(options, file_note, advised), None
        with naming(path), opened(path) as source:
            for piece in map(converter.convert, _file_pieces(source, options, file_note)):
                place = partial(_place_in, path, piece.place)
                last = piece._replace(place=place, progress=(done + piece.progress) / len(files))
                if len(piece.batch):
                    has_rows = True
                    yield last
        if last is None:
            file_note("it is empty")
        else:
            empty = last
            # Later files must have the same columns, in any order.
            options = replace(options, columns=tuple(last.batch.schema.names))
    if not has_rows and empty is not None:
        yield empty


def _file_pieces(source: Source, options: ReadOptions, note: Note) -> Iterator[Piece]:
    format = options.format or source.format
    if format in _BINARY:
        return _BINARY[format](source, options)
    text = Text(source, options.encoding)
    if format == "jsonl" or (format is None and text.head.lstrip().startswith(b'{"')):
        return read_json_lines(source, text, options)
    wants_lines = options.columns is not None and set(map(folded, options.columns)) == {LINE}
    is_table = format == "csv" or options.delimiter or options.header is not None
    if format == "lines" or (wants_lines and not is_table):
        return read_lines(source, text, options)
    layout = sniff(text.head, options, source.suffix)
    if layout is None:
        return _no_rows(text) if is_table or options.columns else read_lines(source, text, options)
    # Text of an unknown kind is a table if columns are named, or if all its rows split alike.
    is_even = len(layout.names) > 1 and all(len(row) == len(layout.names) for row in layout.rows)
    if is_table or options.columns or (is_even and layout.rows):
        if not (is_table or options.columns):
            note(
                f"it is read as a table split at {layout.dialect.delimiter!r}; --format settles it"
            )
        return read_delimited(source, text, layout, options, note)
    return read_lines(source, text, options)


def _no_rows(text: Text) -> Iterator[Piece]:
    """For a table with no header to be found, which is right only if it is blank."""
    if text.head.strip(b",;|\t \r\n"):
        raise Unreadable(
            "its first row has a quote that is never closed, or is longer than 16 MiB; if quotes "
            "are plain characters in it, give --quote ''"
        )
    return iter(())


def _name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def _note_about(note: Note, path: str, message: str) -> None:
    note(f"{_name_of(path)}: {message}")


def _place_in(path: str, place: Callable[[int], str], row: int) -> str:
    return f"{_name_of(path)}, {place(row)}"
