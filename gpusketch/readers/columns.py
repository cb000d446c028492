"""A file's columns, and how the names that are asked for find them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpusketch.errors import brief
from gpusketch.readers.options import Piece, Unreadable, folded


class Address(NamedTuple):
    place: int
    fields: tuple[str, ...] = ()
    """The way into a struct or a JSON object."""


class Table(NamedTuple):
    """A file that has been opened."""

    names: list[str]
    read: Callable[[list[Address]], Iterator[Piece]]
    """Batches of those columns, under any names. The first may be empty."""
    nested: Sequence[Address] = ()
    unreadable: Mapping[int, str] = MappingProxyType({})
    """Why, by place."""
    unused: Sequence[int] = ()
    """Those that are read only when they are asked for."""
    indexes: Sequence[str] = ()
    """The names of those that hold pandas' index."""
    hint: str = ""
    """What else to try when a name is not found."""


def named_apart(names: Sequence[str]) -> dict[str, int]:
    """Each one's place, under a name of its own."""
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        name = name.strip() or str(place + 1)
        while name in places:
            name = f"{name} ({place + 1})"
        places[name] = place
    return places


def nested_names(table: Table) -> dict[str, Address]:
    names = list(named_apart(table.names))
    return {".".join([names[each.place], *each.fields]): each for each in table.nested}


def is_position(name: str, width: int) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 9 and 1 <= int(name) <= width


class Finder:
    """By a column's name; else by that in any case; else as `u.id`; else by position, from 1."""

    def __init__(self, table: Table) -> None:
        self._table, self._apart = table, named_apart(table.names)
        self._known: list[dict[str, list[Address]]] = [{}, {}]
        every = [(name, Address(place)) for place, name in enumerate(table.names)]
        for name, address in [*every, *nested_names(table).items()]:
            for known, key in zip(self._known, (name, folded(name)), strict=True):
                if not (address.fields and key in known):
                    known.setdefault(key, []).append(address)

    def find(self, name: str) -> Address | None:
        matches = self._known[0].get(name) or self._known[1].get(folded(name), [])
        if len(matches) > 1:
            others = [repr(n) for n, place in self._apart.items() if Address(place) in matches[1:]]
            raise Unreadable(
                f"it has {len(matches)} columns named {name!r}; ask for one by its position, as "
                f"'{matches[0].place + 1}', or as {others[0]}"
            )
        if matches or name in self._apart:
            return matches[0] if matches else Address(self._apart[name])
        return Address(int(name) - 1) if is_position(name, len(self._apart)) else None

    def lacks(self, name: str) -> Unreadable:
        names = [*self._table.names, *nested_names(self._table)]
        listed = ", ".join(map(brief, names[:20])) + ", ..." * (len(names) > 20)
        return Unreadable(f"it has no column {name!r}, only {listed or 'none'}{self._table.hint}")


def fields_of(kind: Any, within: Address) -> Iterator[Address]:
    """Those of a struct, at any depth."""
    for field in kind if pa.types.is_struct(kind) else ():
        yield (inner := Address(within.place, (*within.fields, field.name)))
        yield from fields_of(field.type, inner)


def field_at(column: Any, address: Address) -> Any:
    for name in address.fields:
        column = column.flatten()[column.type.get_all_field_indices(name)[0]]
    return column


def batch_of(columns: list[Any]) -> Any:
    return pa.record_batch(columns, list(map(str, range(len(columns)))))


def blanked(column: Any, is_missing: Any) -> Any:
    """Not by `if_else`, which misreads a slice of text in PyArrow 18 to 23."""
    mask = is_missing.fill_null(False).to_numpy(zero_copy_only=False)
    return column.take(pa.array(np.arange(len(column)), mask=mask)) if mask.any() else column
