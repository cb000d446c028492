"""How a table of text is laid out, from its opening and the user's options, in one step.

Each setting is given, certain or guessed. A guess that may drop or change data has a doubt, which
names the flag that settles it. Where two readings fit alike, this refuses to guess.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile

from gpusketch.readers.headers import Cells, count_titles, is_number, weigh_header
from gpusketch.readers.options import ReadOptions, Setting, Unreadable, certain, folded, settled
from gpusketch.readers.records import SPACES, Dialect
from gpusketch.readers.text import Text, count_lines

_DELIMITERS = ",;\t|"
_BY_SUFFIX = {".tsv": "\t", ".tab": "\t"} | dict.fromkeys((".edges", ".edgelist", ".mtx"), SPACES)
_ROWS, _BYTES = 200, 2**18
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n?+|\n)")
_ANNOUNCEMENT = re.compile(rb'"?sep=([,;\t|])"?(?:\r\n?|\n)', re.IGNORECASE)  # Excel's.
_KONECT_KINDS = ("sym", "asym", "bip")  # Its first comment describes the graph, not the columns.


@dataclass(frozen=True)
class Layout:
    encoding: Setting[str]
    delimiter: Setting[str]
    quote: Setting[str]
    comment: Setting[str]
    """The marks that start one."""
    skipped: Setting[int]
    """The lines above the header, or above the rows if there is none."""
    header: Setting[bool]
    names: Cells
    header_record: bytes
    lines_before_rows: int
    rows: list[Cells]
    """The first few."""

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.delimiter.value, self.quote.value, self.comment.value)

    @property
    def doubts(self) -> list[str]:
        settings = (self.delimiter, self.quote, self.comment, self.skipped, self.header)
        return [each.doubt for each in settings if each.doubt]

    @property
    def evenness(self) -> float:
        return (sum(len(row) == len(self.names) for row in self.rows) + 1) / (len(self.rows) + 1)

    @property
    def share_of_numbers(self) -> float:
        """Among the columns: of those that hold nothing else."""
        columns = list(zip(*self.rows, strict=False))
        return sum(all(map(is_number, column)) for column in columns) / max(len(columns), 1)

    @property
    def is_padded(self) -> bool:
        """Whether every delimiter has a space after it, as people type them."""
        needs_quotes = set(f"{self.delimiter.value}{self.quote.value}\r\n")
        filled = (cell for row in (self.names, *self.rows) for cell in row[1:] if cell)
        cells = [cell for cell in filled if cell[0] == " " or needs_quotes.isdisjoint(cell)]
        return bool(cells) and all(cell.startswith(" ") for cell in cells)


def detect(text: Text, suffix: str, options: ReadOptions) -> Layout | None:
    """None for a file with no rows. The columns that are asked for play no part."""
    start = sum(map(len, islice(_lines(text.head, 0), options.skip_rows or 0)))
    stated = None if options.delimiter is None else settled(options.delimiter, "")
    if announced := _ANNOUNCEMENT.match(text.head, start):
        start, stated = announced.end(), stated or certain(announced[1].decode())
    if text.head.startswith(b"%%MatrixMarket"):
        return _matrix_market(text, options)
    if stated is not None:
        return _reading(text, start, stated, options)
    found = (_reading(text, start, certain(each), options) for each in _DELIMITERS + SPACES)
    readings = {each.delimiter.value: each for each in found if each is not None}
    return _likeliest(readings, _BY_SUFFIX.get(suffix)) if readings else None


def with_names(text: Text, suffix: str, options: ReadOptions, names: list[str]) -> Layout | None:
    """For names that the likeliest layout lacks: the first whose header has them all, if any does.
    A name shows where the header is, as a position cannot."""
    for skipped in range(31) if options.skip_rows is None else [options.skip_rows]:
        for delimiter in options.delimiter or _DELIMITERS + SPACES:
            given = replace(options, delimiter=delimiter, skip_rows=skipped, header=True)
            found = options.header is not False and detect(text, suffix, replace(given, comment=""))
            if found and set(map(folded, names)) <= set(map(folded, found.names)):
                return replace(found, skipped=settled(options.skip_rows, _above(skipped), skipped))
    return None


def _likeliest(readings: dict[str, Layout], usual: str | None) -> Layout:
    def rank(layout: Layout) -> tuple[bool, float, bool, int]:
        is_numeric = layout.share_of_numbers == 1
        return len(layout.names) > 1, layout.evenness, is_numeric, -layout.skipped.value

    spaced = readings.pop(SPACES, None)
    if spaced is not None and not readings:
        return spaced
    best = [each for each in readings.values() if rank(each) == max(map(rank, readings.values()))]
    chosen = next((each for each in best if each.delimiter.value == usual), best[0])
    if spaced is not None and len(spaced.names) > 1 and spaced.evenness > 0.9:
        share, is_alone = spaced.share_of_numbers, len(chosen.names) == 1
        if (usual == SPACES and is_alone) or share == 1 > chosen.share_of_numbers:
            return spaced
        if is_alone and share >= 1 / 3:
            doubt = "its columns are taken to be parted by spaces; --delimiter settles it"
            return replace(spaced, delimiter=settled(None, doubt, SPACES))
    if len(best) > 1 and len(chosen.names) > 1 and chosen.delimiter.value != usual:
        listed = " and ".join(repr(each.delimiter.value) for each in best)
        raise Unreadable(f"its fields could be split at {listed} alike; give --delimiter")
    return chosen


def _reading(
    text: Text, start: int, delimiter: Setting[str], options: ReadOptions
) -> Layout | None:
    quote = settled(options.quote, "", '"')
    plain = Dialect(delimiter.value, quote.value)
    head = plain.squeezed(text.head[start : text.head.find(b"\n", start + 4 * _BYTES) + 1 or None])
    comment, comments = _comments(head, plain, options.comment)
    dialect, records = Dialect(delimiter.value, quote.value, comment.value), []
    for record in islice(dialect.records(head, sum(map(len, comments))), _ROWS):
        if not dialect.is_comment(
            head[record.start : record.end], None if options.comment is None else 0
        ):
            records.append(record)
        if record.end > _BYTES and len(records) > 2:
            break
    if not records:
        return None
    rows = [dialect.fields(head[record.start : record.end]) for record in records]
    may_have_titles = options.skip_rows is None and options.header is not False
    is_parted = any(a.end < b.start for a, b in pairwise(records[:5]))
    first = count_titles(rows, delimiter.value, is_parted) if may_have_titles else 0
    rows, record = rows[first:], records[first]
    header, own_names = weigh_header(rows, options.header, bool(comments)), None
    is_evident = header.value and header.basis == "certain"
    if comments and not first and not is_evident and options.header is not False:
        own_names = _names_in(comments[-1], dialect, len(rows[0]))
    has_record = header.value and own_names is None
    if own_names is not None:
        doubt = "its last comment is taken for its header; --comment '' or --no-header settles it"
        header = settled(options.header, doubt, True) if header.value else certain(True)
    before = count_lines(text.head[:start])
    skipped = before + count_lines(head[: record.start])
    return Layout(
        text.encoding,
        delimiter,
        quote,
        comment,
        settled(None, _above(skipped), skipped) if first else certain(skipped),
        header,
        own_names or (rows[0] if has_record else [str(n + 1) for n in range(len(rows[0]))]),
        head[record.start : record.end] if has_record else b"",
        before + count_lines(head[: record.end]) if has_record else skipped,
        rows[has_record:],
    )


def _comments(head: bytes, dialect: Dialect, given: str | None) -> tuple[Setting[str], list[bytes]]:
    """The marks, and the lines that open the file with one."""
    usual = "#%" if dialect.delimiter == SPACES else ""
    mark = head.lstrip()[:1].decode("latin-1") if given is None else given
    if not mark or (given is None and mark not in "#%"):
        return settled(given, "", usual), []
    opening = takewhile(lambda x: x.startswith(mark.encode()) or x.isspace(), _lines(head, 0))
    lines = list(opening)
    if given is not None:
        return settled(given, ""), lines
    rest = islice(dialect.records(head, sum(map(len, lines))), 20)
    widths = Counter(len(dialect.fields(head[start:end])) for start, end in rest)
    bare = [dialect.fields(line) for line in lines if not re.match(rb"\s|[#%][\s#%]", line)]
    alike = [cells for cells in bare if len(cells) in dict(widths.most_common(1))]
    if not widths or (
        alike and (len(alike) > 1 or len(alike[0]) == 1 or any(map(is_number, alike[0])))
    ):
        return certain(usual), []  # Such as hashtags.
    doubt = f"lines that start with {mark} are skipped as comments; --comment settles it"
    return settled(None, doubt if widths[1] == widths.total() else "", usual or mark), lines


def _names_in(comment: bytes, dialect: Dialect, width: int) -> Cells | None:
    names = dialect.fields(comment.lstrip(b"#% \t").rstrip() + b"\n") or [""]
    is_header = len(names) == width > 1 and not any(map(is_number, names))
    return names if is_header and names[0] not in _KONECT_KINDS else None


def _matrix_market(text: Text, options: ReadOptions) -> Layout | None:
    lines = _lines(text.head, 0)
    if b"coordinate" not in next(lines).lower():
        raise Unreadable("it is a dense Matrix Market array, which only project reads; convert it")
    comments = list(takewhile(lambda line: line.startswith(b"%") or line.isspace(), lines))
    start = sum(map(len, islice(_lines(text.head, 0), len(comments) + 2)))  # Past the size line.
    found = _reading(text, start, certain(SPACES), replace(options, header=False))
    return found and replace(
        found, names=["row", "column", "value", "imaginary"][: len(found.names)]
    )


def _lines(data: bytes, start: int) -> Iterator[bytes]:
    while line := _LINE.match(data, start):
        yield line[0]
        start = line.end()


def _above(n_lines: int) -> str:
    lines = "its first line is" if n_lines == 1 else f"its first {n_lines} lines are"
    return f"{lines} skipped as a title; --skip-rows settles it" if n_lines else ""
