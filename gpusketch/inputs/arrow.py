"""Arrow's many layouts, reduced to the forms in `values`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Mask
from gpusketch.inputs.values import Fields, Lists, Values, all_missing, coded, originals

_PLAIN_EXTENSIONS = ("arrow.json", "arrow.bool8")
_LIST_TYPES = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)


def from_arrow(data: Any) -> Values:
    """Numbers become NumPy arrays. Text, times, decimals and UUIDs stay flat Arrow arrays."""
    if isinstance(data, pa.Table | pa.RecordBatch):
        return Fields([from_arrow(column) for column in data.columns], data.schema.names)
    kind = data.type
    if pa.types.is_run_end_encoded(kind):
        return from_arrow(flat(data))
    if pa.types.is_struct(kind):
        fields = [from_arrow(field) for field in data.flatten()]
        return Fields(fields, [field.name for field in kind], nulls(data))
    if pa.types.is_union(kind):
        return data.to_pylist()
    if pa.types.is_null(kind):
        return all_missing(len(data))
    array = flat(data)
    if pa.types.is_map(kind):
        entries = array.view(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        return replace(from_arrow(entries), is_map=True)
    if is_list(kind):
        lengths = pc.list_value_length(array).fill_null(0).to_numpy().astype(np.int64)
        return Lists(lengths, from_arrow(array.flatten()), nulls(array))
    if getattr(kind, "extension_name", None) in _PLAIN_EXTENSIONS:
        is_bool = kind.extension_name == "arrow.bool8"
        return from_arrow(pc.not_equal(array.storage, 0) if is_bool else array.storage)
    if pa.types.is_dictionary(array.type):
        indices = array.indices
        codes = (
            indices.cast(pa.int64()).fill_null(-1)
            if indices.null_count or indices.type == pa.uint64()
            else indices
        ).to_numpy()
        words = array.dictionary
        return coded(codes, len(words), lambda used: from_arrow(flat(words).take(used)))
    if pa.types.is_boolean(array.type):
        return _masked(array.fill_null(False).to_numpy(zero_copy_only=False), nulls(array))
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return _masked(fixed_width(array, array.type.to_pandas_dtype()), nulls(array))
    return from_arrow(array) if array.type != kind else array


def objects_in(array: Any) -> list[Any]:
    return originals(from_arrow(array), np.arange(len(array)))


def ticks_of(array: Any) -> Any:
    """An array of dates, times or durations, viewed as the integers that Arrow stores."""
    return array.view(pa.int32() if array.type.bit_width == 32 else pa.int64())


def decoded(array: Any) -> Any:
    """A flat array, with a dictionary's values in place of its codes."""
    is_coded = pa.types.is_dictionary(array.type)
    return flat(array.dictionary).take(array.indices) if is_coded else array


def taken(column: Any, rows: Any) -> Any:
    """Some rows of a column of any layout. PyArrow cannot take from string views, even nested."""
    column = flat(column)
    return decoded(column.cast(_without_views(column.type)).take(rows))


def _without_views(kind: Any) -> Any:
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if is_list(kind) and (items := _without_views(kind.value_type)) != kind.value_type:
        return pa.large_list(items)
    if pa.types.is_map(kind):
        return pa.map_(
            *(f.with_type(_without_views(f.type)) for f in (kind.key_field, kind.item_field))
        )
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


def value_type(kind: Any) -> Any:
    """The type of a dictionary's values, or any other type as it is."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_list(kind: Any) -> bool:
    return isinstance(kind, _LIST_TYPES) and not pa.types.is_map(kind)


def nulls(array: Any) -> Mask | None:
    return array.is_null().to_numpy(zero_copy_only=False) if array.null_count else None


def fixed_width(array: Any, dtype: DTypeLike, extra: int = 0) -> NDArray[Any]:
    """A view of the array's values or offsets. What lies under a null is arbitrary."""
    if not len(array):
        return np.zeros(extra, dtype)
    skipped = array.offset * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) + extra, skipped)


def text_buffers(array: Any) -> tuple[NDArray[np.uint8], NDArray[Any]]:
    """Views of the bytes and the offsets of a flat array of text or binary."""
    is_large = array.type in (pa.large_string(), pa.large_binary())
    offsets = fixed_width(array, np.int64 if is_large else np.int32, extra=1)
    return np.frombuffer(array.buffers()[2] or b"", np.uint8), offsets


def _masked(data: NDArray[Any], mask: Mask | None) -> Values:
    return data if mask is None else np.ma.MaskedArray(data, mask)


def flat(data: Any) -> Any:
    """One array, with no string views and no run-end encoding."""
    if isinstance(data, pa.ChunkedArray) and data.num_chunks == 1:
        data = data.chunk(0)
    is_chunked = isinstance(data, pa.ChunkedArray)
    kind = data.type
    if pa.types.is_run_end_encoded(kind):
        pieces = [_expanded(chunk) for chunk in (data.chunks if is_chunked else [data])]
        return flat(pa.chunked_array(pieces)) if pieces else pa.nulls(0)
    if is_chunked and pa.types.is_dictionary(kind):
        # The chunks' dictionaries may hold nulls, or outgrow the index type when joined.
        pieces = [flat(chunk.dictionary).take(chunk.indices) for chunk in data.chunks]
        return flat(pa.chunked_array(pieces)) if pieces else pa.nulls(0)
    # 64-bit offsets, as joined chunks may pass 2 GB.
    if pa.types.is_string_view(kind) or (is_chunked and pa.types.is_string(kind)):
        data = data.cast(pa.large_string())
    elif pa.types.is_binary_view(kind) or (is_chunked and pa.types.is_binary(kind)):
        data = data.cast(pa.large_binary())
    return data.combine_chunks() if is_chunked else data


def _expanded(runs: Any) -> Any:
    """Decodes a run-end-encoded array. Arrow's own kernel refuses dictionaries and views."""
    first = runs.find_physical_offset()
    count = runs.find_physical_length()
    ends = runs.run_ends.slice(first, count).to_numpy().astype(np.int64) - runs.offset
    lengths = np.diff(np.minimum(ends, len(runs)), prepend=0)
    return flat(runs.values.slice(first, count)).take(np.repeat(np.arange(count), lengths))
