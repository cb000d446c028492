"""Fingerprints of many keys, and the tagged hashes that keep types of key apart."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Mask, Words, as_words, either
from gpusketch.errors import InvalidValueError

TextHasher: TypeAlias = Callable[[NDArray[np.uint8], NDArray[Any], NDArray[Any]], Words]
"""(data, starts, ends) to the fingerprint of each ``data[start:end]``. A back end supplies it."""


class Fingerprints(NamedTuple):
    bits: NDArray[Any]
    """Integers of any width, which stand for their value mod 2^64. Arbitrary where missing."""
    missing: Mask | None


class Tag(IntEnum):
    """The XXH64 seed for each type of key. The values are part of the file format."""

    TEXT = 0
    FLOAT = 1
    TIME = 2
    COMPOSITE = 3


_P1, _P2, _P3, _P4, _P5 = (
    0x9E3779B185EBCA87,
    0xC2B2AE3D27D4EB4F,
    0x165667B19E3779F9,
    0x85EBCA77C2B2AE63,
    0x27D4EB2F165667C5,
)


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


def compose(parts: list[Fingerprints]) -> Fingerprints:
    """One key a row from several, by position. A single part stands for itself."""
    if not parts:
        raise no_parts()
    if len(parts) == 1:
        return parts[0]
    state = np.full(len(parts[0].bits), len(parts), np.uint64)
    for part in parts:
        state = tagged(Tag.COMPOSITE, state, part.bits)
    return Fingerprints(state, either(*(part.missing for part in parts)))


def no_parts() -> InvalidValueError:
    return InvalidValueError("a composite key has no parts; pass at least one column or element")


def text_out_of_bounds() -> InvalidValueError:
    return InvalidValueError(
        "the offsets of a text array point outside its data; array.validate(full=True) shows where"
    )


def _rotate(words: Any, bits: int) -> Any:
    return (words << bits) | (words >> (64 - bits))
