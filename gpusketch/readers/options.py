"""What the caller says about the files, and the batch that a format's reader gives back."""

import codecs
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gpusketch.arguments import whole_number
from gpusketch.errors import InvalidValueError, brief

FORMATS = ("parquet", "arrow", "csv", "jsonl", "npy", "lines")
NULL_WORDS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "\\N", "None", "NaN", "nan")
KEY_TYPES = ("text", "int", "float", "bool", "date", "number")


class Piece(NamedTuple):
    batch: Any
    place: Callable[[int], str]
    """Where a row of it is in its file, as "line 7" or "row 7", counted from 1."""
    progress: float
    """The share of the file that has been read."""
    is_text: bool = False
    expects_decimal_comma: bool = False


@dataclass(frozen=True)
class ReadOptions:
    """See `read_batches`."""

    columns: tuple[str, ...] | None = None
    key_type: str | Mapping[str, str] | None = None
    null_values: tuple[str, ...] = ()
    format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    quote: str = '"'

    @classmethod
    def checked(
        cls,
        columns: str | Sequence[str] | None = None,
        key_type: str | Mapping[str, str] | None = None,
        null_values: str | Sequence[str] | None = None,
        format: str | None = None,
        delimiter: str | None = None,
        *rest: Any,
    ) -> Self:
        names = None if columns is None else _texts("columns", columns)
        if names == ():
            raise InvalidValueError("columns is empty; name at least one, or pass None for all")
        nulls = () if null_values is None else _texts("null_values", null_values)
        format = "csv" if format == "tsv" else format
        delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
        return cls(names, key_type, nulls, format, delimiter, *rest)

    def __post_init__(self) -> None:
        kinds = self.key_type.values() if isinstance(self.key_type, Mapping) else [self.key_type]
        for kind in kinds:
            _require_one_of("key_type", kind, KEY_TYPES)
        _require_one_of("format", self.format, FORMATS)
        _require_one_of("decimal", self.decimal, (".", ","))
        _require_one_of("quote", self.quote, ('"', "'", ""))
        if self.skip_rows is not None:
            whole_number("skip_rows", self.skip_rows, 0, 10**4)
        if self.delimiter is not None and self.delimiter not in tuple(
            "\t\x01\x1f !#$%&*+,/:;=@^|~"
        ):
            raise InvalidValueError(
                f"delimiter must be one character, such as ';', not {brief(self.delimiter)}"
            )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError, UnicodeError):
            raise InvalidValueError(
                f"{brief(self.encoding)} is no encoding; try utf-8, utf-16 or cp1252"
            ) from None


def folded(name: str) -> str:
    """Names match whatever their case, and the spaces around them."""
    return name.strip().casefold()


def places_of(wanted: Sequence[str] | None, names: Sequence[str], hint: str = "") -> dict[str, int]:
    """Each wanted column's place among a file's names. If none is wanted, all, named apart."""
    places: dict[str, int] = {}
    for place, name in enumerate(names if wanted is None else ()):
        name = name.strip() or str(place + 1)
        while name in places:
            name = f"{name} ({place + 1})"
        places[name] = place
    every = places_of(None, names) if wanted else {}
    for name in wanted or ():
        exact = [place for place, each in enumerate(names) if each == name]
        matches = exact or [
            place for place, each in enumerate(names) if folded(each) == folded(name)
        ]
        matches = matches or ([every[name]] if name in every else [])
        if len(matches) > 1:
            raise Unreadable(f"it has {len(matches)} columns named {name!r}; rename all but one")
        if not matches:
            listed = ", ".join(map(brief, names[:20])) + ", ..." * (len(names) > 20)
            raise Unreadable(f"it has no column {name!r}, only {listed or 'none'}{hint}")
        places[name] = matches[0]
    return places


class Unreadable(Exception):
    """A cause and its remedy, to which `read_pieces` adds the file's name."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


def damaged(error: Exception, place: str = "") -> Unreadable:
    cause = str(error).partition("\n")[0].rstrip(". ")
    return Unreadable(f"it is cut short or damaged ({cause}); restore it, or give --format", place)


def _texts(name: str, given: object) -> tuple[str, ...]:
    items = tuple(given) if isinstance(given, list | tuple | set) else (given,)
    if not all(isinstance(item, str) for item in items):
        raise InvalidValueError(f"{name} must be text or a list of it, not {brief(given)}")
    return items


def _require_one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InvalidValueError(f"{name} is {brief(value)}; choose {', '.join(map(repr, choices))}")
