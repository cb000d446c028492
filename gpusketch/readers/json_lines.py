"""JSON Lines."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from gpusketch.readers.columns import Address, Table, batch_of
from gpusketch.readers.json_values import JSON_TYPES, Objects
from gpusketch.readers.lines import FILLED_LINE, line_of, with_line_feeds
from gpusketch.readers.options import Note, Piece, ReadOptions, Unreadable
from gpusketch.readers.sources import Source
from gpusketch.readers.text import Block, Text


def open_json_lines(source: Source, text: Text, options: ReadOptions, note: Note) -> Table | None:
    """The first block gives the fields' names, and their types for as long as those fit."""
    blocks = (block for block in map(with_line_feeds, text.blocks()) if block.data.strip())
    if (first := next(blocks, None)) is None:
        return None
    opening = list(_objects(first))
    objects = Objects(opening, options, note)

    def read(addresses: list[Address]) -> Iterator[Piece]:
        schema, names = None, [objects.names[each.place] for each in addresses]
        for block in chain([first], blocks):
            table = None if schema is None else _by_arrow(block, schema, objects.watches_names)
            if table is None:
                columns = objects.columns(
                    opening if block is first else [*_objects(block)], addresses
                )
                is_plain = all(c.type in JSON_TYPES.values() for c in columns)
                is_plain = is_plain and not any(each.fields for each in addresses)
                schema = (
                    pa.schema({n: c.type for n, c in zip(names, columns, strict=True)})
                    if is_plain
                    else None
                )
            else:
                columns = [table[name].combine_chunks() for name in names]
            yield Piece(batch_of(columns), partial(line_of, block), source.progress, is_text=True)

    return Table(objects.names, read, objects.nested)


def _by_arrow(block: Block, schema: Any, is_strict: bool) -> Any:
    """With stated types, or it would take dates for timestamps and large integers for floats."""
    try:
        table = arrow_json.read_json(
            pa.py_buffer(block.data),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
            arrow_json.ParseOptions(
                explicit_schema=schema, unexpected_field_behavior="error" if is_strict else "ignore"
            ),
        )
    except pa.ArrowInvalid:
        return None
    floats = (column for column in table.columns if column.type == pa.float64())
    return None if any((pc.max(pc.abs(each)).as_py() or 0) >= 2**53 for each in floats) else table


def _objects(block: Block) -> Iterator[dict[str, Any]]:
    for line in FILLED_LINE.finditer(block.data):
        try:
            found = json.loads(line[0].decode())
        except (ValueError, RecursionError) as error:
            found = getattr(error, "msg", type(error).__name__)
        else:
            if isinstance(found, dict):
                yield found
                continue
            found = "no object"
        raise Unreadable(
            f"this is not one whole JSON object ({found}); JSON Lines has one on each line, so "
            "check that the file is whole, or give --format",
            block.place(line.start()),
        )
