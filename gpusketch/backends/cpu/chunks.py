"""Updates as the extension takes them."""

from typing import Any

from numpy.typing import NDArray

from gpusketch.backends.cpu import _native
from gpusketch.backends.interface import Updates


def chunk_of(updates: Updates) -> _native.Chunk:
    keys, weights, missing = map(plain, updates.columns)
    return _native.Chunk(keys, weights, missing, *updates.constant_weight)


def plain(array: NDArray[Any] | None) -> Any:
    """The loops need contiguous, aligned arrays."""
    if array is None or (array.flags.c_contiguous and array.flags.aligned):
        return array
    return array.copy()
