"""Tables of text, with a delimiter between their fields."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpusketch.readers.columns import Address, Table, batch_of, blanked
from gpusketch.readers.headers import has_second_header
from gpusketch.readers.layout import Layout
from gpusketch.readers.options import Note, Piece, Unreadable
from gpusketch.readers.records import SPACES, Record
from gpusketch.readers.sources import Source
from gpusketch.readers.text import Block, Text

_TOTAL = re.compile(rb'(^|[\r\n])"?(grand )?(totals?|sum)[:"]*[,;|\t][^\r\n]*$', re.IGNORECASE)
_QUOTE_THEN_TEXT = re.compile(rb'(?<![^\t|\r\n])"(?:[^"\r\n]|"")*+"[^\t|\r\n]')
_QUOTE_REMEDY = "if quotes are plain characters in it, give --quote '', or else --quote '\"'"


class Delimited:
    """`remedy` ends the message about a ragged row."""

    def __init__(self, source: Source, text: Text, layout: Layout, note: Note, remedy: str) -> None:
        self._source, self._text, self._layout, self._note = source, text, layout, note
        self._dialect, self._width, self._remedy = layout.dialect, len(layout.names), remedy
        # Files that were joined end to end repeat the header. With one column it could be a key.
        self._header = layout.header_record.rstrip(b"\r\n") if self._width > 1 else b""
        # Tabs and bars are often written with no quoting at all.
        self._doubts_quotes = layout.quote.basis != "given" and (
            layout.delimiter.value in "\t|" or self._width == 1
        )

    def table(self) -> Table:
        layout = self._layout
        rows = [layout.names, *layout.rows]
        # A delimiter at the end of every line makes a column with no name and no values.
        unused = [
            p for p in range(self._width) if not any(r[p].strip() for r in rows if p < len(r))
        ]
        hint = "; see --delimiter, --skip-rows, and --header or --no-header"
        indexes = ["1"] if layout.header_record and not layout.names[0].strip() else []
        return Table(layout.names, self._read, unused=unused, indexes=indexes, hint=hint)

    def _read(self, addresses: list[Address]) -> Iterator[Piece]:
        layout, wanted = self._layout, [str(each.place) for each in addresses]
        for doubt in layout.doubts:
            self._note(doubt)
        if layout.header_record and has_second_header(layout.rows):
            self._note(
                "the row under its header looks like a header too, and is read as data; see "
                "--skip-rows"
            )
        cells = [cell.strip() for row in layout.rows for cell in row]
        if layout.quote.basis != "given" and any(re.fullmatch("'.+'", cell) for cell in cells[:20]):
            self._note("its single quotes are read as part of the keys; --quote settles it")
        self._text.skip_lines(layout.lines_before_rows)
        yield Piece(batch_of([pa.array([], pa.string())] * len(wanted)), str, 0)
        last_row, is_padded = b"", layout.is_padded
        for block in self._text.blocks(self._dialect.whole_records):
            block = block._replace(data=self._dialect.squeezed(block.data))
            table = self._parse(block, wanted)
            last_row = block.data[-200:].rstrip(b",;|\t \r\n") or last_row
            columns = [table[name].combine_chunks() for name in wanted]
            batch = batch_of([*map(_unpadded, columns)] if is_padded else columns)
            place, has_semicolons = partial(self._place, block), self._dialect.delimiter == ";"
            yield Piece(batch, place, self._source.progress, True, has_semicolons)
        if self._width > 1 and _TOTAL.search(last_row):
            self._note(
                "its last row looks like a total, and is read as data; remove it if it is one"
            )

    def _parse(self, block: Block, wanted: list[str]) -> pa.Table:
        dialect, data = self._dialect, block.data
        if self._doubts_quotes and b'"' in data:
            self._weigh_quotes(block)
        has_comments = any(
            data.startswith(m) or b"\n" + m in data or b"\r" + m in data for m in dialect.comments
        )
        if (
            has_comments
            or dialect.may_have_empty_rows(data)
            or (self._header and self._header in data)
        ):
            data = b"".join(data[start:end] for start, end in self._rows(block))
        names = [str(place) for place in range(self._width)]
        try:
            return csv.read_csv(
                pa.py_buffer(b"\n" + data),  # So it is neither empty nor starts with a mark.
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
            for start, end in self._rows(block):
                if (count := len(dialect.fields(block.data[start:end]))) != self._width:
                    mark = block.data[start : start + 1].decode("latin-1")
                    remedy = (
                        f"; for a comment, give --comment '{mark}'"
                        if mark in "#%"
                        else self._remedy
                    )
                    raise Unreadable(
                        f"this row has {count} fields, not {self._width}; mend it, or check that "
                        f"the file is whole and that {dialect.delimiter!r} is its "
                        f"--delimiter{remedy}",
                        block.place(start),
                    ) from None
            raise

    def _weigh_quotes(self, block: Block) -> None:
        """Says where the block would be as good a table if it had no quoting."""
        doubt, delimiter = "", self._dialect.delimiter.encode()
        if self._dialect.delimiter in "\t|" and (found := _QUOTE_THEN_TEXT.search(block.data)):
            doubt = f"quotes are taken out of a field on {block.place(found.start())}"
        for start, end in (
            self._dialect.records(block.data)
            if re.search(rb'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', block.data)
            else ()
        ):
            lines = block.data[start:end].splitlines()
            if len(lines) > 1 and all(each.count(delimiter) == self._width - 1 for each in lines):
                doubt = f"quotes make one row of {len(lines)} lines from {block.place(start)}"
                break
        if doubt:
            self._doubts_quotes = False
            self._note(f"{doubt}; {_QUOTE_REMEDY}")

    def _rows(self, block: Block) -> Iterator[Record]:
        is_given = self._layout.comment.basis == "given"
        for start, end in self._dialect.records(block.data):
            record = block.data[start:end]
            if self._dialect.is_comment(record, 0 if is_given else self._width):
                if (
                    not is_given
                    and self._dialect.delimiter != SPACES
                    and len(self._dialect.fields(record)) == self._width
                ):
                    self._note("lines among its rows are skipped as comments; --comment settles it")
            elif record.rstrip(b"\r\n").removeprefix("\ufeff".encode()) != self._header:
                yield Record(start, end)

    def _place(self, block: Block, row: int) -> str:
        return block.place(next(islice(self._rows(block), row, None)).start)


def _unpadded(column: pa.Array) -> pa.Array:
    column = pc.replace_substring_regex(pc.ascii_ltrim(column, " "), '^"([^"]*)"$', r"\1")
    return blanked(column, pc.equal(column, ""))
