"""Numbers as people write them: with decimal commas, or with their digits in groups."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.readers.columns import blanked

_GAPS = "[ \u00a0\u202f\u2009'\u2019]"


class BadValueError(Exception):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "[.]"
    whole = rf"(\d+|[1-9]\d{{0,2}}(({other}\d{{3}})+|({_GAPS}\d{{3}})+))"
    return rf"^-?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


class Numerals:
    """One column's, in one file. The first number that can be read only one way sets its mark."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal

    def parse(self, text: Any, expects_comma: bool) -> Any:
        """As int64 where all are whole, so that 5.0 keeps a sketch's counters exact."""
        if not pc.any(pc.match_substring(text, "x", ignore_case=True)).as_py():  # Not hexadecimal.
            try:
                return text.cast(pa.int64())
            except pa.ArrowInvalid:
                pass
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
        text = blanked(pc.replace_substring_regex(text, r"^\+([\d.,])", r"\1"), pc.equal(text, ""))
        fits = {mark: pc.match_substring_regex(text, _pattern(mark)) for mark in ".,"}
        _refuse_first(
            pc.invert(pc.or_(*fits.values())),
            "is not a number; mend it, name it with --null, or choose other columns",
        )
        decimal = self._decimal or self._decide(text, fits, expects_comma)
        _refuse_first(
            pc.invert(fits[decimal]),
            f"does not have {decimal!r} as its decimal mark, as the column does; check --decimal",
        )
        bare = pc.replace_substring_regex(text, f"{_GAPS}|[{',' if decimal == '.' else '.'}]", "")
        bare = pc.replace_substring(bare, ",", ".")
        try:
            return pc.replace_substring_regex(bare, r"(\d)\.0*$", r"\1").cast(pa.int64())
        except pa.ArrowInvalid:
            return bare.cast(pa.float64())

    def _decide(self, text: Any, fits: dict[str, Any], expects_comma: bool) -> str:
        telling = pc.index(pc.xor(*fits.values()), True).as_py()
        if telling >= 0:
            self._decimal = "." if fits["."][telling].as_py() else ","
            return self._decimal
        # What is left, like 1,234, could be a fraction or a thousand. A point is the usual mark.
        doubtful = pc.match_substring_regex(text, "[.,]" if expects_comma else ",")
        _refuse_first(doubtful, "could be a fraction or a number in the thousands; give --decimal")
        if pc.any(pc.match_substring(text, ".")).as_py():
            self._decimal = "."
        return "."


def _refuse_first(is_bad: Any, cause: str) -> None:
    if (row := pc.index(is_bad, True).as_py()) >= 0:
        raise BadValueError(row, cause)
