"""Two tables, read so that equal rows get equal keys, whatever their formats."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.errors import FileFormatError, warn
from gpusketch.inputs.arrow import decoded, is_list
from gpusketch.readers.columns import blanked
from gpusketch.readers.conversion import Converter
from gpusketch.readers.options import Piece, ReadOptions, Unreadable, folded
from gpusketch.readers.pieces import read_pieces

_KINDS = {
    "number": ("is_integer", "is_floating", "is_decimal", "is_boolean"),
    "text": ("is_string", "is_large_string", "is_string_view", "is_binary", "is_large_binary"),
    "time": ("is_timestamp", "is_date"),
    "time of day": ("is_time",),
    "duration": ("is_duration", "is_interval"),
    "struct": ("is_struct",),
    "missing": ("is_null",),
}


def kind_of_column(kind: Any) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    named = (
        name for name, tests in _KINDS.items() if any(getattr(pa.types, t)(kind) for t in tests)
    )
    return next(named, "list" if is_list(kind) else str(kind))


class Side:
    """One table. Text, as in a CSV, is read as the type of the other side's column."""

    def __init__(self, files: list[str], options: ReadOptions) -> None:
        self._files, self._options = files, replace(options, key_type=options.key_type or "text")
        self._stated = (
            {folded(name) for name in options.key_type or ()}
            if isinstance(options.key_type, dict)
            else set()
        )
        self._takes_types = options.key_type != "text"
        self._pieces: Iterator[Piece] | None = read_pieces(files, self._options, warn)
        self._first = next(self._pieces, None)
        schema = self._first.batch.schema if self._first else pa.schema([])
        self.types = dict(zip(schema.names, schema.types, strict=True))
        self.is_text = bool(self._first and self._first.is_text)
        for name in self._first.indexes if self._first and len(schema) > 1 else ():
            if name in self.types and (self.is_text or name.startswith("__index_level_")):
                del self.types[name]  # An index with a name is data.
                warn(f"{files[0]}: column {name!r} is pandas' row numbers, so it is not compared")
        self.shared: dict[str, str] = {}
        """Each column that is compared: its own name, by the first table's."""
        self._wanted: dict[str, Any] = {}
        self._empty_is_missing = False

    def untyped(self, name: str) -> bool:
        return self.is_text and kind_of_column(self.types[name]) == "text"

    def meet(self, other: "Side", label: str, name: str, other_name: str) -> None:
        self.shared[label], self._empty_is_missing = name, self.is_text or other.is_text
        if self.untyped(name) and self._takes_types and folded(name) not in self._stated:
            self._wanted[name] = other.types[other_name]

    def batches(self) -> Iterator[Any]:
        """Of the shared columns. Reading again says nothing again."""
        pieces, self._pieces = self._pieces, None
        again = read_pieces(self._files, self._options, lambda _: None)
        for piece in again if pieces is None else chain(filter(None, [self._first]), pieces):
            yield pa.record_batch(
                {label: self._column(piece, name) for label, name in self.shared.items()}
            )

    def _column(self, piece: Piece, name: str) -> Any:
        column, wanted = piece.batch[name], self._wanted.get(name)
        if kind_of_column(column.type) != "text":
            return column
        if self._empty_is_missing:
            column = decoded(column)
            column = blanked(column, pc.equal(pc.binary_length(column.cast(pa.large_binary())), 0))
        if wanted is None or kind_of_column(wanted) in ("text", "missing"):
            return column
        if pa.types.is_integer(wanted):  # pandas writes integers with gaps as 7.0.
            return pc.replace_substring_regex(column, r"^(-?\d+)\.0*$", r"\1")
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return column.cast(wanted)
        key_type = (
            "bool"
            if pa.types.is_boolean(wanted)
            else {"number": "float", "time": "date"}.get(kind_of_column(wanted), "text")
        )
        converter = Converter(replace(self._options, key_type=key_type), warn, set())
        try:
            return converter.convert(piece._replace(batch=pa.record_batch({name: column}))).batch[0]
        except Unreadable as error:
            raise FileFormatError(f"{error.place}: {error}") from None


def match_columns(first: Side, second: Side) -> dict[str, list[Any]]:
    """Pairs them by name, and returns those that differ in name or kind."""
    unmatched, other_kinds = dict.fromkeys(second.types), []
    for name in first.types:
        alike = [
            each for each in unmatched if folded(each) == folded(name) and each not in first.types
        ]
        if (theirs := name if name in unmatched else next(iter(alike), None)) is None:
            continue
        del unmatched[theirs]
        kinds = kind_of_column(first.types[name]), kind_of_column(second.types[theirs])
        is_readable = (first.untyped(name) or second.untyped(theirs)) and {*kinds} <= {
            "text",
            "number",
            "time",
            "time of day",
        }
        if kinds[0] != kinds[1] and "missing" not in kinds and not is_readable:
            other_kinds.append({"name": name, "first": kinds[0], "second": kinds[1]})
        first.meet(second, name, name, theirs)
        second.meet(first, name, theirs, name)
    return {
        "only_in_first": [name for name in first.types if name not in first.shared],
        "only_in_second": list(unmatched),
        "other_kinds": other_kinds,
    }
