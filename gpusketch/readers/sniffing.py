"""A CSV's delimiter and header, from its first rows. Where two readings fit, it asks."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from gpusketch.readers.options import NULL_WORDS, ReadOptions, Unreadable, folded
from gpusketch.readers.records import Dialect, Record

_DELIMITERS = ",;\t|"
_ROWS, _MOST_TITLE_ROWS, _BYTES = 200, 30, 2**18
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n?+|\n)")
_ANNOUNCEMENT = re.compile(rb'"?sep=([,;\t|])"?(?:\r\n?|\n)', re.IGNORECASE)  # Excel's.


class Layout(NamedTuple):
    dialect: Dialect
    names: list[str]
    header: bytes
    """Its record, or nothing."""
    data_start: int
    rows: list[list[str]]
    """The first few."""
    has_wanted: bool
    n_title_rows: int

    @property
    def fit(self) -> tuple[bool, bool, float]:
        even = sum(len(row) == len(self.names) for row in self.rows) + 1
        return self.has_wanted, len(self.names) > 1, even / (len(self.rows) + 1 + self.n_title_rows)

    @property
    def has_second_header(self) -> bool:
        """Whether the first row has no number, and a word above a column of nothing else."""
        if not self.header or len(self.rows) < 4 or any(map(_NUMBER.fullmatch, self.rows[0])):
            return False
        columns = zip(*self.rows, strict=False)
        words = [top for top, *rest in columns if top and all(map(_NUMBER.fullmatch, rest))]
        return any(word not in NULL_WORDS for word in words)

    @property
    def is_padded(self) -> bool:
        """Whether every delimiter has a space after it, as people type them."""
        needs_quotes = set(f"{self.dialect.delimiter}{self.dialect.quote}\r\n")
        filled = (cell for row in (self.names, *self.rows) for cell in row[1:] if cell)
        cells = [cell for cell in filled if cell[0] == " " or needs_quotes.isdisjoint(cell)]
        return bool(cells) and all(cell.startswith(" ") for cell in cells)


def sniff(head: bytes, options: ReadOptions, suffix: str) -> Layout | None:
    """None for a file with no rows."""
    start = 0
    for _ in range(options.skip_rows or 0):
        start = line.end() if (line := _LINE.match(head, start)) else start
    delimiters = options.delimiter or _DELIMITERS
    if announced := _ANNOUNCEMENT.match(head, start):
        start, delimiters = announced.end(), options.delimiter or announced[1].decode()
    found = (_layout(head, start, Dialect(each, options.quote), options) for each in delimiters)
    layouts = [layout for layout in found if layout is not None]
    if not layouts:
        return None
    best = [layout for layout in layouts if layout.fit == max(each.fit for each in layouts)]
    usual = "\t" if suffix in (".tsv", ".tab") else None
    chosen = next((layout for layout in best if layout.dialect.delimiter == usual), best[0])
    if len(best) > 1 and len(chosen.names) > 1 and chosen.dialect.delimiter != usual:
        listed = " and ".join(repr(layout.dialect.delimiter) for layout in best)
        raise Unreadable(f"its fields could be split at {listed} alike; give --delimiter")
    return chosen


def _layout(head: bytes, start: int, dialect: Dialect, options: ReadOptions) -> Layout | None:
    records: list[Record] = []
    for record in islice(dialect.records(head, start), _ROWS):
        records.append(record)
        if record.end > _BYTES and len(records) > 2:
            break
    if not records:
        return None
    rows = [dialect.fields(head[record.start : record.end]) for record in records]
    wanted = {folded(name) for name in options.columns or ()}
    may_have_title = options.skip_rows is None and options.header is not False
    candidates = rows[: _MOST_TITLE_ROWS if may_have_title else 1]
    named = [i for i, row in enumerate(candidates) if wanted and wanted <= set(map(folded, row))]
    first = _count_titles(candidates, rows) if may_have_title else 0
    if (
        named
        and first not in named
        and (named[0] < first or _is_title(rows[: named[0]], rows[named[0]]))
    ):
        first = named[0]
    has_header = options.header
    if has_header is None:
        has_header = first in named or not _is_data(rows[first])
    if not has_header:
        names = [str(place + 1) for place in range(len(rows[first]))]
        return Layout(
            dialect,
            names,
            b"",
            records[first].start,
            rows[first:],
            wanted <= set(names) and bool(wanted),
            first,
        )
    header = head[records[first].start : records[first].end]
    return Layout(
        dialect, rows[first], header, records[first].end, rows[first + 1 :], first in named, first
    )


def _count_titles(candidates: list[list[str]], rows: list[list[str]]) -> int:
    """Titles are short rows above a full one that holds no number."""
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    for place, row in enumerate(candidates):
        if len(row) == width and (width == 1 or any(cell.strip() for cell in row[1:])):
            is_header = _is_title(rows[:place], row) and not any(map(_NUMBER.fullmatch, row))
            return (
                place if is_header or all(each[0].startswith("#") for each in rows[:place]) else 0
            )
    return 0


def _is_title(rows: list[list[str]], header: list[str]) -> bool:
    """Whether each fills at most half of the header's cells, or just one."""
    filled = (sum(bool(cell.strip()) for cell in row) for row in rows)
    return all(count <= max(len(header) // 2, 1) for count in filled)


def _is_data(row: list[str]) -> bool:
    """All numbers, but not the 0, 1, 2, ... with which pandas heads unnamed columns."""
    filled = [cell for cell in row if cell.strip()]
    is_numbering = len(filled) > 1 and filled == [str(place) for place in range(len(filled))]
    return all(map(_NUMBER.fullmatch, filled)) and not is_numbering
