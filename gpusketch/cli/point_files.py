"""Points from files and to them, never all in memory unless they are sparse."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.arrays import slices
from gpusketch.cli.jobs import locating, pieces_with_progress
from gpusketch.errors import FileFormatError, InvalidTypeError, InvalidValueError
from gpusketch.readers.binary import map_npy
from gpusketch.readers.options import ReadOptions
from gpusketch.readers.paths import expand
from gpusketch.readers.pieces import naming
from gpusketch.readers.sources import opened

OUTPUT_SUFFIXES = (".npy", ".parquet", ".csv")


def load_points(path: str, options: ReadOptions, stack: ExitStack) -> Any:
    """A memory map or a SciPy matrix. A table is first copied to a temporary file, as numbers."""
    files = expand(path)
    if len(files) == 1 and files[0].lower().endswith(".npz"):
        return _load_sparse(files[0])
    if len(files) == 1 and Path(files[0]).is_file() and options.columns is None:
        with naming(files[0]):
            source = stack.enter_context(opened(files[0]))
            array = map_npy(source) if (options.format or source.format) == "npy" else None
        if array is not None and not array.dtype.names:
            return np.atleast_2d(array)
    copy, shape, dtype = stack.enter_context(tempfile.TemporaryFile()), (0, 0), np.dtype(np.float64)
    for piece in pieces_with_progress(files, replace(options, key_type="number"), "Reading"):
        with locating(piece):
            block = _as_matrix(piece.batch, piece.is_text)
            if shape[0] and (block.shape[1] != shape[1] or block.dtype.itemsize > dtype.itemsize):
                raise InvalidValueError("these points differ in length or type from the first")
            for row in np.flatnonzero(~np.isfinite(block).all(axis=1))[:1]:
                raise InvalidValueError.in_row(
                    "a value", int(row), " is missing or infinite; fill or drop it"
                )
        dtype, shape = dtype if shape[0] else block.dtype, (shape[0] + len(block), block.shape[1])
        copy.write(block.astype(dtype, copy=False).data)
    if not all(shape):
        raise InvalidValueError(f"{path} holds no points")
    copy.flush()
    return np.memmap(copy, dtype, "r", shape=shape)


def write_points(path: Path, suffix: str, images: Any) -> None:
    """As Parquet or CSV, with columns named y1, y2, ..."""
    from pyarrow import csv, parquet

    names = [f"y{place + 1}" for place in range(images.shape[1])]
    schema = pa.schema(dict.fromkeys(names, pa.from_numpy_dtype(images.dtype)))
    with (parquet.ParquetWriter if suffix == ".parquet" else csv.CSVWriter)(path, schema) as writer:
        for rows in row_blocks(len(images), images.shape[1]):
            writer.write_table(pa.table(list(np.ascontiguousarray(images[rows].T)), schema=schema))


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    return slices(range(n_rows), 2**23 // width)


def _load_sparse(path: str) -> Any:
    from scipy import sparse

    try:
        return sparse.csr_array(sparse.load_npz(path))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, NotImplementedError) as error:
        raise FileFormatError(
            f"{path} is cut short, or is not from scipy.sparse.save_npz ({error}); save dense "
            "points with numpy.save"
        ) from error


def _as_matrix(batch: Any, is_text: bool) -> Any:
    """Columns of numbers are features, and so are the items of lists, as in a column of vectors."""
    parts = []
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        width = 1
        if pa.types.is_nested(column.type) and hasattr(column, "value_lengths"):
            lengths = column.value_lengths().fill_null(-1).to_numpy()
            width = int(lengths[0]) if len(lengths) else 0
            for row in np.flatnonzero((lengths != width) | (lengths < 0))[:1]:
                raise InvalidValueError.in_row(
                    f"the list {name!r}", int(row), " is missing or of another length"
                )
            column = column.flatten()
        kind = column.type
        if not any(
            test(kind)
            for test in (
                pa.types.is_integer,
                pa.types.is_floating,
                pa.types.is_boolean,
                pa.types.is_decimal,
            )
        ):
            raise InvalidTypeError(
                f"column {name!r} holds {kind}, not numbers; choose others with --column"
            )
        is_double = is_text or kind == pa.float64() or pa.types.is_decimal(kind)
        numbers = column.cast(pa.float64() if is_double else pa.float32(), safe=False)
        parts.append(numbers.to_numpy(zero_copy_only=False).reshape(len(batch), width))
    return np.ascontiguousarray(np.hstack(parts))
