"""CSV and TSV, read as text."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpusketch.readers.options import Piece, ReadOptions, Unreadable, places_of
from gpusketch.readers.records import Record
from gpusketch.readers.sniffing import Layout
from gpusketch.readers.sources import Source
from gpusketch.readers.text import Block, Text

_TOTAL = re.compile(rb'(^|[\r\n])"?(grand )?(totals?|sum)[:"]*[,;|\t][^\r\n]*$', re.IGNORECASE)


def read_delimited(
    source: Source, text: Text, layout: Layout, options: ReadOptions, note: Callable[[str], None]
) -> Iterator[Piece]:
    hint = "; if that row is no header, give --no-header or --skip-rows" if layout.header else ""
    places = places_of(options.columns, layout.names, hint)
    if options.columns is None:
        places = {name: place for name, place in places.items() if _is_used(layout, place)}
    if not layout.header and options.header is None:
        note(
            "its first row is all numbers, and is read as data; --header or --no-header settles it"
        )
    if layout.has_second_header and options.skip_rows is None:
        note(
            "the row under its header looks like a header too, and is read as data; see --skip-rows"
        )
    text.skip(layout.data_start)
    wanted, is_padded = [str(place) for place in places.values()], layout.is_padded
    yield Piece(pa.record_batch({name: pa.array([], pa.string()) for name in places}), str, 0)
    last_row = b""
    for block in text.blocks(layout.dialect.whole_records):
        table = _parse(block, layout, wanted)
        last_row = block.data[-200:].rstrip(b",;|\t \r\n") or last_row
        columns = [table[name].combine_chunks() for name in wanted]
        if is_padded:
            columns = [pc.ascii_ltrim(column, " ") for column in columns]
            columns = [pc.replace_substring_regex(each, '^"([^"]*)"$', r"\1") for each in columns]
            columns = [pc.if_else(pc.equal(column, ""), None, column) for column in columns]
        batch, place = pa.record_batch(columns, list(places)), partial(_place, block, layout)
        yield Piece(batch, place, source.progress, True, layout.dialect.delimiter == ";")
    if len(layout.names) > 1 and _TOTAL.search(last_row):
        note("its last row looks like a total, and is read as data; remove it if it is one")


def _is_used(layout: Layout, place: int) -> bool:
    """A delimiter at the end of every line makes a column with no name and no values."""
    return any(row[place].strip() for row in (layout.names, *layout.rows) if place < len(row))


def _parse(block: Block, layout: Layout, wanted: list[str]) -> pa.Table:
    dialect, data = layout.dialect, block.data
    header = _repeatable_header(layout)
    if dialect.may_have_empty_rows(data) or (header and header in data):
        data = b"".join(data[start:end] for start, end in _data_records(block, layout))
    names = [str(place) for place in range(len(layout.names))]
    try:
        return csv.read_csv(
            pa.py_buffer(
                b"\n" + data
            ),  # So that it is neither empty nor taken to start with a mark.
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char=dialect.quote or False,
                newlines_in_values=True,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=list(dict.fromkeys(wanted)),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        for start, end in _data_records(block, layout):
            if (count := len(dialect.fields(block.data[start:end]))) != len(names):
                raise Unreadable(
                    f"this row has {count} fields, not {len(names)}; mend it, or check that the "
                    f"file is whole and that {dialect.delimiter!r} is its --delimiter",
                    block.place(start),
                ) from None
        raise


def _repeatable_header(layout: Layout) -> bytes:
    """Files that were joined end to end repeat it. With one column it could be a key."""
    return layout.header.rstrip(b"\r\n") if len(layout.names) > 1 else b""


def _data_records(block: Block, layout: Layout) -> Iterator[Record]:
    header = _repeatable_header(layout)
    for start, end in layout.dialect.records(block.data):
        if block.data[start:end].rstrip(b"\r\n").removeprefix("\ufeff".encode()) != header:
            yield Record(start, end)


def _place(block: Block, layout: Layout, row: int) -> str:
    return block.place(next(islice(_data_records(block, layout), row, None)).start)
