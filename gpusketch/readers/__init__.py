"""Files of any size as Arrow batches, in bounded memory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpusketch.errors import warn
from gpusketch.formats.paths import PathLike


def read_batches(
    paths: PathLike | Sequence[PathLike],
    columns: str | Sequence[str] | None = None,
    key_type: str | Mapping[str, str] | None = None,
    null_values: str | Sequence[str] | None = None,
    *,
    format: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    decimal: str | None = None,
    quote: str = '"',
) -> Iterator[Any]:
    """Arrow record batches that `update` accepts. The next is read while you sketch the last.

    It reads Parquet, Arrow IPC, CSV and TSV, JSON Lines, .npy and plain lines, each plain or in
    gzip, zstd or a zip of one file. CSV is read as text, so "007" stays "007", and by the key rules
    "7" is the same key as 7 from Parquet.

    Args:
        paths: Files, folders or globs, or "-" for standard input.
        columns: Those to read, in any case; by default all of the first file's.
        key_type: What text stands for, in all columns or by name: "text", "int", "float", "bool",
            "date", or "number" for weights, which may have decimal commas and grouped digits.
        null_values: Text that means missing, besides an empty CSV field.
        format: "parquet", "arrow", "csv", "jsonl", "npy" or "lines". This and the rest are
            detected; give them where a message says that the file is ambiguous.
        delimiter: One character between a CSV's fields.
        encoding: Any of Python's codecs.
        header: Whether a CSV has one. Without, its columns are named "1", "2", and so on.
        skip_rows: The number of lines above a CSV's header.
        decimal: "." or ",".
        quote: The character around a CSV's fields, or "" for none.
    """
    from gpusketch.readers.options import ReadOptions
    from gpusketch.readers.paths import expand
    from gpusketch.readers.pieces import read_pieces

    options = ReadOptions.checked(
        columns,
        key_type,
        null_values,
        format,
        delimiter,
        encoding,
        header,
        skip_rows,
        decimal,
        quote,
    )
    return (piece.batch for piece in read_pieces(expand(paths), options, warn))
