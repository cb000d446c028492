"""The tagged hashes that keep types of key apart."""

import re
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words, as_words

_PRINTED_INTEGER = re.compile(rb"0|-?[1-9][0-9]{0,19}")
_P1, _P2, _P3, _P4, _P5 = (
    0x9E3779B185EBCA87,
    0xC2B2AE3D27D4EB4F,
    0x165667B19E3779F9,
    0x85EBCA77C2B2AE63,
    0x27D4EB2F165667C5,
)


class Tag(IntEnum):
    """The XXH64 seed for each type of key. The values are part of the file format."""

    TEXT = 0
    FLOAT = 1
    TIME = 2
    COMPOSITE = 3
    DURATION = 4
    TIME_OF_DAY = 5
    PERIOD = 6
    LIST = 7
    NULL = 8
    ROW = 9


def tagged(tag: Tag, *columns: NDArray[Any]) -> Words:
    """XXH64, seeded with `tag`, of each row's one to three little-endian 64-bit words."""
    state: Any = np.full(len(columns[0]), _P5 + tag + 8 * len(columns), np.uint64)
    for column in columns:
        state ^= _rotate(as_words(column) * _P2, 31) * _P1
        state = _rotate(state, 27) * _P1 + _P4
    for shift, factor in ((33, _P2), (29, _P3)):
        state ^= state >> shift
        state *= factor
    mixed: Words = state ^ (state >> 32)
    return mixed


def of_text(text: bytes) -> int:
    if _PRINTED_INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**64:
        return int(text) % 2**64
    return of_bytes(text, Tag.TEXT)


def of_bytes(data: bytes, tag: Tag) -> int:
    import xxhash

    return xxhash.xxh64_intdigest(data, tag)


def _rotate(words: Any, bits: int) -> Any:
    return (words << bits) | (words >> (64 - bits))
