"""Plain lines."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.readers.columns import Address, Table, batch_of
from gpusketch.readers.options import Piece, ReadOptions
from gpusketch.readers.sources import Source
from gpusketch.readers.text import Block, Text

LINE = "line"
FILLED_LINE = re.compile(rb"^[ \t\r]*+[^\n]++", re.MULTILINE)


def open_lines(source: Source, text: Text, options: ReadOptions) -> Table:
    """Each line that is not blank is a key, in one column."""

    def read(addresses: list[Address]) -> Iterator[Piece]:
        text.skip_lines(options.skip_rows or 0)
        for block in map(with_line_feeds, text.blocks()):
            if options.comment:
                block = block._replace(
                    data=re.sub(rb"(?m)^%s.*" % options.comment.encode(), b"", block.data)
                )
            lines = pc.split_pattern(pa.array([block.data]).view(pa.string()), "\n").values
            keys = lines.filter(pc.not_equal(pc.ascii_trim(lines, " \t"), ""))
            batch = batch_of([keys] * len(addresses))
            yield Piece(batch, partial(line_of, block), source.progress, is_text=True)

    return Table([LINE], read, hint="; for a table, give --format csv")


def with_line_feeds(block: Block) -> Block:
    if b"\r" not in block.data:
        return block
    return block._replace(data=block.data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))


def line_of(block: Block, row: int) -> str:
    return block.place(next(islice(FILLED_LINE.finditer(block.data), row, None)).start())
