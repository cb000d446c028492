"""Parquet, Arrow IPC and .npy."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.readers.options import Piece, ReadOptions, Unreadable, damaged, places_of
from gpusketch.readers.sources import Source

_MOST_ROWS, _MOST_BYTES = 2**21, 2**25


def read_parquet(source: Source, options: ReadOptions) -> Iterator[Piece]:
    from pyarrow import parquet

    with parquet.ParquetFile(
        source.as_file(), buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
    ) as file:
        schema, metadata = file.schema_arrow, file.metadata
        places = places_of(options.columns, schema.names)
        fields = list(dict.fromkeys(schema.names[place] for place in places.values()))
        batches = file.iter_batches(
            _rows_per_batch(_parquet_row_bytes(file, fields)), columns=fields
        )
        chosen = ([b.column(schema.names[place]) for place in places.values()] for b in batches)
        yield from _pieces(chosen, schema, places, metadata.num_rows)


def read_arrow(source: Source, options: ReadOptions) -> Iterator[Piece]:
    is_file = source.start.startswith(b"ARROW1")
    with pa.memory_map(str(source.as_file())) as mapped:
        open_reader = pa.ipc.open_file if is_file else pa.ipc.open_stream
        schema = open_reader(mapped).schema
        places = places_of(options.columns, schema.names)
        included = sorted(set(places.values()))
        mapped.seek(0)
        reader = open_reader(mapped, options=pa.ipc.IpcReadOptions(included_fields=included))

        def chosen() -> Iterator[list[Any]]:
            for batch in (
                map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
            ):
                batch.validate(full=True)  # Its offsets are taken on trust from here on.
                step = _rows_per_batch(batch.nbytes / max(len(batch), 1))
                for start in range(0, len(batch), step):
                    yield [batch[included.index(p)].slice(start, step) for p in places.values()]

        yield from _pieces(chosen(), schema, places, 0)


def read_npy(source: Source, options: ReadOptions) -> Iterator[Piece]:
    """A vector is the column "value". A matrix has the columns "1", "2", and so on."""
    array = map_npy(source)
    if array.dtype.names:
        columns = {name: array[name] for name in array.dtype.names}
    elif array.ndim == 2:
        columns = {str(place + 1): column for place, column in enumerate(array.T)}
    else:
        columns = {"value": array}
    if any(column.ndim != 1 for column in columns.values()):
        raise Unreadable(f"it holds an array of shape {array.shape}; save a vector or a matrix")
    vectors = list(columns.values())
    schema = pa.schema({name: _from_numpy(column[:0]).type for name, column in columns.items()})
    places = places_of(options.columns, schema.names)
    step = _rows_per_batch(sum(vectors[place].itemsize for place in places.values()))
    chosen = (
        [_from_numpy(vectors[place][start : start + step]) for place in places.values()]
        for start in range(0, len(array), step)
    )
    yield from _pieces(chosen, schema, places, len(array))


def map_npy(source: Source) -> Any:
    try:
        return np.lib.format.open_memmap(source.as_file(), "r")
    except (ValueError, SyntaxError, OverflowError) as error:
        raise Unreadable(
            f"it is cut short, is no .npy file, or holds Python objects ({error}); save it again "
            "as numbers or text"
        ) from error


def _from_numpy(vector: Any) -> Any:
    kind = vector.dtype.kind
    if kind in "US":  # PyArrow would cut each at its first NUL.
        return pa.array(vector.tolist(), pa.large_string() if kind == "U" else pa.large_binary())
    if kind == "M" and np.datetime_data(vector.dtype)[0] in "YMWDhm":
        vector = vector.astype("datetime64[s]")
    return pa.array(np.ascontiguousarray(vector, vector.dtype.newbyteorder("=")))


def _parquet_row_bytes(file: Any, fields: list[str]) -> float:
    """Roughly, once decoded. Text in a dictionary is far smaller in the file."""
    if not file.metadata.num_row_groups:
        return 1
    group, size = file.metadata.row_group(0), 0
    for chunk in map(group.column, range(group.num_columns)):
        if any(
            chunk.path_in_schema == f or chunk.path_in_schema.startswith(f"{f}.")
            for f in fields[:64]
        ):
            least = 64 if chunk.physical_type == "BYTE_ARRAY" else 8
            size += max(chunk.total_uncompressed_size, least * chunk.num_values)
    return float(size * max(len(fields) / 64, 1) / max(group.num_rows, 1))


def _rows_per_batch(row_bytes: float) -> int:
    return int(min(max(_MOST_BYTES / max(row_bytes, 1), 1), _MOST_ROWS))


def _pieces(
    batches: Iterable[list[Any]], schema: Any, places: dict[str, int], n_rows: int
) -> Iterator[Piece]:
    yield Piece(
        pa.record_batch({k: pa.nulls(0, schema.field(p).type) for k, p in places.items()}), str, 0
    )
    done = 0
    try:
        for columns in batches:
            batch, place = pa.record_batch(columns, list(places)), partial(_place, done)
            done += len(batch)
            yield Piece(batch, place, done / n_rows if n_rows else 0)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error, f"after row {done}") from error


def _place(rows_before: int, row: int) -> str:
    return f"row {rows_before + row + 1}"
