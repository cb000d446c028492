"""Arrow's many layouts, reduced to the forms in `values`."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Mask
from gpusketch.inputs.values import Fields, Values, all_missing, coded

_PLAIN_EXTENSIONS = ("arrow.json", "arrow.bool8")


def from_arrow(data: Any) -> Values:
    """Numbers become NumPy arrays. Text, times, decimals and UUIDs stay flat Arrow arrays."""
    if isinstance(data, pa.Table | pa.RecordBatch):
        return Fields([from_arrow(column) for column in data.columns])
    kind = data.type
    if pa.types.is_struct(kind):
        return Fields([from_arrow(field) for field in data.flatten()])
    if pa.types.is_union(kind):
        return data.to_pylist()
    if pa.types.is_null(kind):
        return all_missing(len(data))
    array = _flat(data)
    if pa.types.is_run_end_encoded(kind):
        return from_arrow(pc.run_end_decode(array))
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
        return coded(codes, len(words), lambda used: from_arrow(_flat(words).take(used)))
    if pa.types.is_boolean(array.type):
        return _masked(array.fill_null(False).to_numpy(zero_copy_only=False), nulls(array))
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return _masked(fixed_width(array, array.type.to_pandas_dtype()), nulls(array))
    return from_arrow(array) if array.type != kind else array


def nulls(array: Any) -> Mask | None:
    return array.is_null().to_numpy(zero_copy_only=False) if array.null_count else None


def fixed_width(array: Any, dtype: DTypeLike, extra: int = 0) -> NDArray[Any]:
    """A view of the array's values or offsets. What lies under a null is arbitrary."""
    if not len(array):
        return np.zeros(extra, dtype)
    skipped = array.offset * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) + extra, skipped)


def _masked(data: NDArray[Any], mask: Mask | None) -> Values:
    return data if mask is None else np.ma.MaskedArray(data, mask)


def _flat(data: Any) -> Any:
    """One array, with no string views."""
    if isinstance(data, pa.ChunkedArray) and data.num_chunks == 1:
        data = data.chunk(0)
    is_chunked = isinstance(data, pa.ChunkedArray)
    kind = data.type
    if is_chunked and pa.types.is_dictionary(kind):
        # The chunks' dictionaries may hold nulls, or outgrow the index type when joined.
        pieces = [_flat(chunk.dictionary).take(chunk.indices) for chunk in data.chunks]
        return _flat(pa.chunked_array(pieces)) if pieces else pa.nulls(0)
    # 64-bit offsets, as joined chunks may pass 2 GB.
    if pa.types.is_string_view(kind) or (is_chunked and pa.types.is_string(kind)):
        data = data.cast(pa.large_string())
    elif pa.types.is_binary_view(kind) or (is_chunked and pa.types.is_binary(kind)):
        data = data.cast(pa.large_binary())
    return data.combine_chunks() if is_chunked else data
