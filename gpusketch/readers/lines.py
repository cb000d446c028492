"""Plain lines, and JSON Lines."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from gpusketch.readers.options import Piece, ReadOptions, Unreadable, places_of
from gpusketch.readers.sources import Source
from gpusketch.readers.text import Block, Text

LINE = "line"
_FILLED_LINE = re.compile(rb"^[ \t\r]*+[^\n]++", re.MULTILINE)
_JSON_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


def read_lines(source: Source, text: Text, options: ReadOptions) -> Iterator[Piece]:
    """Each line that is not blank is a key, in one column."""
    names = list(places_of(options.columns, [LINE], "; for a table, give --format csv"))
    for block in map(_with_line_feeds, text.blocks()):
        lines = pc.split_pattern(pa.array([block.data]).view(pa.string()), "\n").values
        keys = lines.filter(pc.not_equal(pc.ascii_trim(lines, " \t"), ""))
        batch = pa.record_batch([keys] * len(names), names)
        yield Piece(batch, partial(_place, block), source.progress, is_text=True)


def read_json_lines(source: Source, text: Text, options: ReadOptions) -> Iterator[Piece]:
    """The first block gives the fields' names, and their types for as long as those fit."""
    fields: dict[str, str] | None = None
    schema = None
    for block in map(_with_line_feeds, text.blocks()):
        table = None if schema is None else _by_arrow(block, schema)
        if table is None or fields is None:
            objects = list(_objects(block))
            if not objects:
                continue
            if fields is None:
                names = list({name: None for each in objects for name in each})
                if not all(name == _as_text(name) for name in names):
                    raise Unreadable("a field's name is not valid Unicode; mend it", block.place(0))
                fields = {k: names[place] for k, place in places_of(options.columns, names).items()}
            table = pa.table(
                {f: _column([each.get(f) for each in objects]) for f in fields.values()}
            )
            is_plain = all(kind in _JSON_TYPES.values() for kind in table.schema.types)
            schema = table.schema if is_plain else None
        batch = pa.record_batch([table[f].combine_chunks() for f in fields.values()], list(fields))
        yield Piece(batch, partial(_place, block), source.progress, is_text=True)


def _with_line_feeds(block: Block) -> Block:
    if b"\r" not in block.data:
        return block
    return block._replace(data=block.data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))


def _place(block: Block, row: int) -> str:
    return block.place(next(islice(_FILLED_LINE.finditer(block.data), row, None)).start())


def _by_arrow(block: Block, schema: Any) -> Any:
    """With stated types, or it would take dates for timestamps and large integers for floats."""
    try:
        table = arrow_json.read_json(
            pa.py_buffer(block.data),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
            arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowInvalid:
        return None
    floats = (column for column in table.columns if column.type == pa.float64())
    return None if any((pc.max(pc.abs(each)).as_py() or 0) >= 2**53 for each in floats) else table


def _objects(block: Block) -> Iterator[dict[str, Any]]:
    for line in _FILLED_LINE.finditer(block.data):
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
            "check that the file is whole, or convert it with jq -c '.[]'",
            block.place(line.start()),
        )


def _column(values: list[Any]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {bool} or kinds == {float}:
        return pa.array(values)
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.array(values, _JSON_TYPES[float if float in kinds else min(kinds, key=str)])
    except (OverflowError, pa.ArrowInvalid, UnicodeError):
        pass
    # In text, a whole number is still the same key. No other float is, so those stay floats.
    is_float = [type(v) is float and not (v.is_integer() and abs(v) < 2**53) for v in values]
    floats = [value if keep else None for value, keep in zip(values, is_float, strict=True)]
    text = pa.array([None if value is None else _as_text(value) for value in values], pa.string())
    if not any(is_float):
        return text
    return pa.UnionArray.from_sparse(pa.array(is_float).cast(pa.int8()), [text, pa.array(floats)])


def _as_text(value: Any) -> str:
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    text = (
        value
        if isinstance(value, str)
        else json.dumps(value, sort_keys=True, separators=(",", ":"))
    )
    return text.encode(errors="backslashreplace").decode()
