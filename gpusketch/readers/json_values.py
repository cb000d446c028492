"""JSON objects as columns."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from gpusketch.errors import brief
from gpusketch.readers.columns import Address
from gpusketch.readers.options import Note, ReadOptions, Unreadable

JSON_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_DEEPEST = 8


class Objects:
    """The first of them give the names."""

    def __init__(self, opening: list[dict[str, Any]], options: ReadOptions, note: Note) -> None:
        self.names = list({name: None for each in opening for name in each})
        if not all(name == _as_text(name) for name in self.names):
            raise Unreadable("a field's name is not valid Unicode; mend it")
        self.nested = [
            address
            for place, name in enumerate(self.names)
            for address in _fields_in([each.get(name) for each in opening], Address(place))
        ]
        self.watches_names = options.takes_all
        self._note, self._takes_lists = note, options.takes_points

    def columns(self, objects: list[dict[str, Any]], addresses: list[Address]) -> list[Any]:
        late = (
            {name for each in objects for name in each} - {*self.names}
            if self.watches_names
            else ()
        )
        if late:
            self.watches_names = False
            self._note(
                f"the field {brief(min(late))} first comes after its opening, and is left out; "
                "move a row that has it to the top"
            )
        return [self._column(objects, address) for address in addresses]

    def _column(self, values: list[Any], address: Address) -> Any:
        for name in (self.names[address.place], *address.fields):
            values = [each.get(name) if isinstance(each, dict) else None for each in values]
        if self._takes_lists and any(isinstance(each, list) for each in values):
            with suppress(pa.ArrowException, OverflowError):
                return pa.array(values, pa.list_(pa.float64()))
        return _column(values)


def _fields_in(values: list[Any], within: Address) -> Iterator[Address]:
    objects = [each for each in values if isinstance(each, dict)]
    names = {name: None for each in objects for name in each if name == _as_text(name)}
    # With very many names, they are a map's keys.
    for name in names if len(within.fields) < _DEEPEST and len(names) <= 1000 else ():
        yield (inner := Address(within.place, (*within.fields, name)))
        yield from _fields_in([each.get(name) for each in objects], inner)


def _column(values: list[Any]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {bool} or kinds == {float}:
        return pa.array(values)
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.array(values, JSON_TYPES[float if float in kinds else min(kinds, key=str)])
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
