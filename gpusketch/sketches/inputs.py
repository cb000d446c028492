"""The caller's keys and weights, wherever they are, read a chunk at a time for one back end."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Mask, Rows, as_words
from gpusketch.backends import device_backend_of, host_backend
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.errors import InvalidValueError
from gpusketch.inputs.columns import Column, as_column, require_vector
from gpusketch.inputs.values import Values, originals
from gpusketch.inputs.weights import WeightRule, scalar_weight, unsupported_weights, weights_of
from gpusketch.keys import check_keys, fingerprints_of, key_column, scalars
from gpusketch.keys.arrays import of_floats


class KeyChunk(NamedTuple):
    values: Values
    """As the caller gave them."""
    bits: Array
    missing: Array | None
    n_missing: int


class Keys:
    """Keys that the host reads. `open_keys` picks the class."""

    def __init__(self, column: Column, backend: Backend) -> None:
        self.length = column.length
        self._column = column
        self._backend = backend

    def read(self, start: int, stop: int) -> KeyChunk:
        values = self._column.read(start, stop)
        bits, missing = fingerprints_of(values, self._backend)
        n_missing = 0 if missing is None else int(np.count_nonzero(missing))
        return KeyChunk(values, bits, missing, n_missing)

    def check(self, start: int, stop: int) -> Array | None:
        """Refuse what `read` would and give its mask, with less work where that is possible."""
        return check_keys(self._column.read(start, stop), self._backend)

    def originals(self, chunk: KeyChunk, rows: Rows) -> list[Any]:
        return originals(chunk.values, rows)


class _ResidentKeys(Keys):
    """Keys that are already on the sketch's own device, and stay there."""

    _backend: DeviceBackend

    def read(self, start: int, stop: int) -> KeyChunk:
        values = self._column.read(start, stop)
        if values.dtype.kind != "f":  # Kernels widen integers as they read them.
            return KeyChunk(values, values, None, 0)
        return KeyChunk(values, *of_floats(values, self._backend))

    def check(self, start: int, stop: int) -> Array | None:
        return self.read(start, stop).missing

    def originals(self, chunk: KeyChunk, rows: Rows) -> list[Any]:
        return list(self._backend.to_host(chunk.values, rows).tolist())


def open_keys(keys: Any, backend: Backend) -> Keys:
    owner = device_backend_of(keys)
    if owner is None:
        return Keys(key_column(keys), backend)
    column, is_resident = _device_column(keys, "keys", owner, backend)
    return (_ResidentKeys if is_resident else Keys)(column, backend)


class Weights:
    """One number for all rows, or a column as long as the keys."""

    def __init__(self, weights: Any, length: int, rule: WeightRule, backend: Backend) -> None:
        self._column: Column | None = None
        self._is_resident = False
        self._constant: int | float = 1
        if weights is None:
            return
        owner = device_backend_of(weights)
        if owner is None:
            column = as_column(list(weights) if isinstance(weights, tuple) else weights, "weights")
        else:
            column, self._is_resident = _device_column(weights, "weights", owner, backend)
        if column is None:
            self._constant = scalar_weight(weights, rule)
        elif column.is_scalar:
            value = column.read(0, 1)
            array, absent = weights_of(backend.to_host(value) if self._is_resident else value)
            self._constant = scalar_weight(array[0] if absent is None else None, rule)
        elif column.length == length:
            self._column = column
        else:
            raise InvalidValueError(
                f"got {length} keys and {column.length} weights; "
                "pass one weight for each key, or a single number for all"
            )

    def read(self, start: int, stop: int) -> tuple[Array | int | float, Mask | None]:
        """The weights, and the rows that have none."""
        if self._column is None:
            return self._constant, None
        values = self._column.read(start, stop)
        return (values, None) if self._is_resident else weights_of(values)


def _device_column(
    data: Any, role: str, owner: DeviceBackend, backend: Backend
) -> tuple[Column, bool]:
    """The column, and whether it stays on the device: only its own back end reads it there."""
    reader = backend if backend.name == owner.name and isinstance(backend, DeviceBackend) else owner
    array = reader.adopt(data)
    require_vector(array.shape, role)
    if array.dtype.kind not in "biuf":
        raise (scalars.unsupported if role == "keys" else unsupported_weights)(array.dtype)
    vector = array if array.ndim else array[None]
    stays = reader is backend

    def read(start: int, stop: int) -> Values:
        return vector[start:stop] if stays else owner.to_host(vector[start:stop])

    return Column(len(vector), read, is_scalar=not array.ndim), stays


def spans(length: int, step: int) -> list[tuple[int, int]]:
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def fingerprint(keys: Any) -> NDArray[np.uint64]:
    """The uint64 that each key stands for. If keys are missing, the result masks them.

    >>> fingerprint([5, "5", 5.0, -1]).tolist()
    [5, 5, 5, 18446744073709551615]
    """
    backend = host_backend()
    column = open_keys(keys, backend)
    bits = np.empty(column.length, np.uint64)
    missing = np.zeros(column.length, bool)
    for start, stop in spans(column.length, backend.chunk_rows):
        chunk = column.read(start, stop)
        bits[start:stop] = as_words(chunk.bits)
        if chunk.missing is not None:
            missing[start:stop] = chunk.missing
    if not missing.any():
        return bits
    bits[missing] = 0
    return np.ma.MaskedArray(bits, missing)
