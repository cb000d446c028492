"""The key rules for NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Mask, Words, either
from gpusketch.inputs.values import unmask
from gpusketch.keys import scalars
from gpusketch.keys.fingerprints import Fingerprints, Tag, TextHasher, tagged
from gpusketch.keys.times import split_times


def fingerprint_array(array: NDArray[Any], hash_text: TextHasher) -> Fingerprints:
    keys, masked = unmask(array)
    kind = keys.dtype.kind
    if kind in "iu":
        return Fingerprints(keys, masked)
    if kind == "b":
        return Fingerprints(keys.astype(np.uint8), masked)
    if kind == "f" and keys.itemsize <= 8:
        missing = either(masked, np.isnan(keys))
        return Fingerprints(_of_floats(_blanked(keys, missing)), missing)
    if kind == "M":
        missing = either(masked, np.isnat(keys))
        return Fingerprints(tagged(Tag.TIME, *split_times(_blanked(keys, missing))), missing)
    if kind == "S":
        return Fingerprints(_of_bytes(keys, hash_text), masked)
    if kind == "U":
        return Fingerprints(_of_unicode(_blanked(keys, masked), hash_text), masked)
    raise scalars.unsupported(keys.dtype)


def _blanked(keys: NDArray[Any], missing: Mask | None) -> NDArray[Any]:
    """What lies under a mask must not be refused."""
    return keys if missing is None else np.where(missing, np.zeros((), keys.dtype), keys)


def _of_floats(keys: NDArray[Any]) -> Words:
    wide = keys.astype(np.float64, copy=False)
    size = np.abs(wide)
    is_integer = (wide == np.trunc(wide)) & (size <= 2.0**64)
    ambiguous = is_integer & (size >= scalars.exact_limit(keys.dtype))
    if ambiguous.any():
        raise scalars.ambiguous_float(keys[ambiguous][0])
    if is_integer.all():
        return wide.astype(np.int64).view(np.uint64)
    bits = tagged(Tag.FLOAT, wide)
    bits[is_integer] = wide[is_integer].astype(np.int64).view(np.uint64)
    return bits


def _of_bytes(keys: NDArray[Any], hash_text: TextHasher) -> Words:
    starts = np.arange(len(keys), dtype=np.int64) * keys.itemsize
    data = np.ascontiguousarray(keys).view(np.uint8)
    return hash_text(data, starts, starts + np.strings.str_len(keys))


def _of_unicode(keys: NDArray[Any], hash_text: TextHasher) -> Words:
    points = np.ascontiguousarray(keys).view(np.uint32)
    if points.size and points.max() < 128:
        return _of_bytes(points.astype(np.uint8).view(f"S{keys.itemsize // 4}"), hash_text)
    # Not by way of Arrow, which cuts NumPy's strings at their first NUL.
    encoded = [scalars.utf8(key) for key in keys.tolist()]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return hash_text(np.frombuffer(b"".join(encoded), np.uint8), offsets[:-1], offsets[1:])
