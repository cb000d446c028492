"""Keys are compared by value: each stands for 64 bits, its fingerprint.

`scalars` states the rules one key at a time. The other modules apply them to whole arrays.
"""

from typing import Any

import numpy as np

from gpusketch.arrays import Mask, either
from gpusketch.backends.interface import Backend
from gpusketch.inputs.columns import Column, as_column
from gpusketch.inputs.values import Coded, Fields, Values, unmask
from gpusketch.keys import arrays, scalars
from gpusketch.keys.fingerprints import Fingerprints, compose

__all__ = ["Fingerprints", "check_keys", "fingerprints_of", "key_column"]


def key_column(keys: Any) -> Column:
    """Host keys as a column. Anything that is no container is one key."""
    column = as_column(keys, "keys")
    return Column(1, lambda start, stop: [keys][start:stop]) if column is None else column


def fingerprints_of(values: Values, backend: Backend) -> Fingerprints:
    if isinstance(values, np.ndarray):
        return arrays.fingerprint_array(values, backend)
    if isinstance(values, list):
        return _fingerprint_list(values, backend)
    if isinstance(values, Fields):
        return compose([fingerprints_of(column, backend) for column in values.columns])
    if isinstance(values, Coded):
        bits, missing = fingerprints_of(values.categories, backend)
        missing = None if missing is None else missing[values.codes]
        return Fingerprints(bits.take(values.codes), either(values.missing, missing))
    from gpusketch.keys.arrow import fingerprint_arrow

    return fingerprint_arrow(values, backend)


def check_keys(values: Values, backend: Backend) -> Mask | None:
    """Refuse what `fingerprints_of` would and give its mask, hashing only where that takes it."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "biuS":
            return unmask(values)[1]
    elif isinstance(values, Fields) and values.columns:
        return either(*(check_keys(column, backend) for column in values.columns))
    elif isinstance(values, Coded):
        missing = check_keys(values.categories, backend)
        return either(values.missing, None if missing is None else missing[values.codes])
    elif not isinstance(values, list | Fields):
        from gpusketch.keys.arrow import check_arrow

        return check_arrow(values)
    return fingerprints_of(values, backend).missing


def _fingerprint_list(keys: list[Any], backend: Backend) -> Fingerprints:
    uniform = _as_one_type(keys) if len(keys) > 16 else None
    if uniform is not None:
        return fingerprints_of(uniform, backend)
    found = [scalars.fingerprint_of(key) for key in keys]
    missing = np.array([bits is None for bits in found], bool)
    return Fingerprints(np.array([bits or 0 for bits in found], np.uint64), either(missing))


def _as_one_type(keys: list[Any]) -> Values | None:
    """The list as an array, where that changes no key."""
    kinds = set(map(type, keys))
    try:
        if kinds <= {int, bool}:
            return np.array(keys, np.int64)
        if kinds <= {float, type(None)}:
            return np.array(keys, np.float64)
        if kinds == {tuple} and len(set(map(len, keys))) == 1:
            return Fields([list(column) for column in zip(*keys, strict=True)])
        if float in kinds:  # pandas marks the gaps in a column of text with NaN.
            keys = [None if type(key) is float and key != key else key for key in keys]
            kinds = set(map(type, keys))
        if kinds <= {str, bytes, type(None)}:
            import pyarrow as pa

            return pa.array(keys, pa.large_binary())
    except (OverflowError, UnicodeError):
        pass  # One key at a time will read it, or name the key that is wrong.
    return None
