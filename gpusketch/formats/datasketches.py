"""Apache DataSketches' images of HLL and of compact theta sketches."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.errors import FileFormatError

MOST_THETA = 2**63 - 1
_HLL, _THETA = 7, 3
_SEED_HASH = 0x93CC  # Of the seed 9001.
_EMPTY, _COMPACT, _OUT_OF_ORDER = 4, 8, 16
_THETA_FLAGS = 0x1A  # Read-only, compact and ordered.
_LIST, _SET, _DENSE = 0, 1, 2
_EXCEPTION = 15  # In a register of four bits.
_OTHER_FAMILIES = {
    2: "an updatable theta sketch; compact it",
    4: "a theta union; take its result",
    8: "a quantiles sketch",
    9: "a tuple sketch",
    10: "a frequent items sketch",
    15: "a KLL sketch",
    16: "a CPC sketch",
    17: "a REQ sketch",
    18: "a count-min sketch",
}


class Hashes(NamedTuple):
    """A theta sketch: all of a set's hashes that are below theta, in order."""

    hashes: Words
    theta: int = MOST_THETA


def is_image(data: bytes) -> bool:
    """Whether it starts as one of any family might. A file of ours starts with a longer length."""
    return (
        len(data) >= 3
        and 1 <= data[0] & 0x3F <= 10
        and 1 <= data[1] <= 4
        and data[2] in (_HLL, _THETA, *_OTHER_FAMILIES)
    )


def hll_image(registers: NDArray[np.uint8]) -> bytes:
    """As HLL_8. Its running estimate depends on the keys' order, so that is marked as lost."""
    precision = len(registers).bit_length() - 1
    if not registers.any():
        return bytes([2, 1, _HLL, precision, 3, _EMPTY | _COMPACT, 0, 8])
    start = bytes([10, 1, _HLL, precision, 0, _COMPACT | _OUT_OF_ORDER, 0, 8 | _DENSE])
    n_zeros = len(registers) - np.count_nonzero(registers)
    return (
        start + struct.pack("<3d2I", 0, *_power_sums(registers), n_zeros, 0) + registers.tobytes()
    )


def theta_image(hashes: Words, theta: int) -> bytes:
    """As version 3."""
    words = 3 if theta < MOST_THETA else 2 if len(hashes) > 1 else 1
    flags = _THETA_FLAGS | _EMPTY * (words == 1 and not len(hashes))
    start = struct.pack("<6BHIIQ", words, 3, _THETA, 0, 0, flags, _SEED_HASH, len(hashes), 0, theta)
    return start[: 8 * words] + hashes.astype("<u8").tobytes()


def read_image(data: bytes, source: str) -> NDArray[np.uint8] | Hashes:
    """An HLL's registers, or a theta sketch's hashes."""
    if not is_image(data):
        raise FileFormatError(
            f"{source} is no DataSketches image: it starts with {data[:8]!r}; pass what serialize "
            "wrote"
        )
    if data[2] in _OTHER_FAMILIES:
        raise FileFormatError(
            f"{source} is not an image of HLL or of compact theta, but {_OTHER_FAMILIES[data[2]]}"
        )
    try:
        return _read_hll(data) if data[2] == _HLL else _read_theta(data, source)
    except _Unsound as error:
        raise FileFormatError(
            f"{source} is a damaged DataSketches image: {error}; restore it"
        ) from None


class _Unsound(Exception):
    pass


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise _Unsound(cause)


def _numbers(data: bytes, dtype: str, start: int, count: int = 1) -> NDArray[Any]:
    _require(start + count * np.dtype(dtype).itemsize <= len(data), "it is cut short")
    return np.frombuffer(data, dtype, count, start)


def _read_hll(data: bytes) -> NDArray[np.uint8]:
    n_ints, version, _, precision, table_bits, flags, least, mode = _numbers(
        data, "u1", 0, 8
    ).tolist()
    form, width = mode & 3, mode >> 2
    is_known = version == 1 and width < 3 and form < 3 and n_ints == (2, 3, 10)[form]
    _require(is_known and 4 <= precision <= 21 and table_bits <= 26, "its first bytes are no HLL's")
    registers = np.zeros(1 << precision, np.uint8)

    def raise_by(start: int, count: int) -> None:
        coupons = _numbers(data, "<u4", start, count if flags & _COMPACT else 1 << table_bits)
        _require(np.count_nonzero(coupons >> 26) == count, "its coupons are not as many as it says")
        np.maximum.at(registers, coupons % len(registers), (coupons >> 26).astype(np.uint8))

    if form == _SET:
        raise_by(12, _numbers(data, "<u4", 8).item())
    elif form == _LIST:
        raise_by(8, least)
    else:
        packed = _numbers(data, "u1", 40, (len(registers) * (4, 6, 8)[width]) // 8 + (width == 1))
        bits = np.unpackbits(packed, bitorder="little")[: len(registers) * (4, 6, 8)[width]]
        registers[:] = np.packbits(bits.reshape(len(registers), -1), axis=1, bitorder="little")[
            :, 0
        ]
        if width == 0:
            registers[:] = np.where(
                registers == _EXCEPTION, 0, registers + np.uint8(min(least, 64))
            )
            if n_exceptions := _numbers(data, "<u4", 36).item():
                raise_by(40 + len(packed), n_exceptions)
        stated = math.fsum(np.nan_to_num(_numbers(data, "<f8", 16, 2)).clip(-1e9, 1e9))
        is_sound = registers.max() < 64 and math.isclose(
            stated, sum(_power_sums(registers)), rel_tol=1e-9
        )
        _require(is_sound, "its registers do not have the sum that it states")
    return registers


def _power_sums(registers: NDArray[np.uint8]) -> tuple[float, float]:
    terms = np.bincount(registers, minlength=64) * 0.5 ** np.arange(64)
    return math.fsum(terms[:32]), math.fsum(terms[32:])


def _read_theta(data: bytes, source: str) -> Hashes:
    words, version, _, entry_bits, count_bytes, flags = _numbers(data, "u1", 0, 6).tolist()
    words, seed_hash = words & 0x3F, _numbers(data, "<u2", 6).item()
    if version not in (3, 4):
        raise FileFormatError(
            f"{source} is a theta image of version {version}; have DataSketches write it again"
        )
    _require(words <= 3 + 3 - version and not flags & 1, "its first bytes are no theta sketch's")
    if flags & _EMPTY:
        _require(len(data) <= 24, "it is marked as empty, and is not")
        return Hashes(np.zeros(0, np.uint64))
    if seed_hash != _SEED_HASH:
        raise FileFormatError(
            f"{source} was made with another seed than DataSketches' usual 9001; sketch the keys "
            "again with that"
        )
    theta = _numbers(data, "<u8", 8 * words - 8).item() if words == 6 - version else MOST_THETA
    if version == 3:
        count = _numbers(data, "<u4", 8).item() if words > 1 else 1
        hashes, end = np.sort(_numbers(data, "<u8", 8 * words, count)), 8 * (words + count)
    else:
        _require(1 <= entry_bits <= 63 and 1 <= count_bytes <= 4, "its packing is unknown")
        count = int.from_bytes(_numbers(data, "u1", 8 * words, count_bytes).tobytes(), "little")
        packed = _numbers(data, "u1", 8 * words + count_bytes, (count * entry_bits + 7) // 8)
        bits = np.unpackbits(packed)[: count * entry_bits].reshape(count, entry_bits)
        steps = np.packbits(np.pad(bits, ((0, 0), (64 - entry_bits, 0))), axis=1).view(">u8")
        hashes, end = np.cumsum(steps, dtype=np.uint64), 8 * words + count_bytes + len(packed)
    _require(not data[end:].strip(b"\0"), "it is longer than it says")
    _require(are_sound(hashes, theta), "its hashes do not lie below its theta")
    return Hashes(hashes.astype(np.uint64), theta)


def are_sound(hashes: Words, theta: int) -> bool:
    return bool(
        0 < theta <= MOST_THETA and (hashes[1:] > hashes[:-1]).all() and (hashes < theta).all()
    )
