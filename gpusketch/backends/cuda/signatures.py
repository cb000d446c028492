"""The kernels' parameters. CuPy checks none: a Python float sent to a `float` arrives as 0."""

from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Updates

# These mirror the declarations in kernels/include. A test compares their sizes with the PTX.
ELEMENTS = tuple(map(np.dtype, "?bBhHiIqQefd"))  # bool, int8, uint8, ... float32, float64
POINTER = np.dtype([("address", "u8")])
COLUMN = np.dtype([("data", "u8"), ("stride", "i8"), ("element", "i4")], align=True)
UPDATES = np.dtype(
    [(name, COLUMN) for name in ("keys", "weights", "missing")]
    + [("length", "i8"), ("whole_weight", "i8"), ("real_weight", "f8")],
    align=True,
)
ROW_HASHES = np.dtype(
    [("coefficients", "u8")]
    + [(name, "u4") for name in ("fold_real", "fold_imaginary", "depth", "width")],
    align=True,
)
I64, U64, U32, F64 = map(np.dtype, ("i8", "u8", "u4", "f8"))


class Signature(NamedTuple):
    stem: str
    """Of the .cu file."""
    parameters: tuple[np.dtype[Any], ...]


_SCATTER = (POINTER, ROW_HASHES, UPDATES)
_GATHER = (POINTER, ROW_HASHES, COLUMN, I64, POINTER)
KERNELS = {
    "scatter_signed_global_whole": Signature("scatter_signed", _SCATTER),
    "scatter_signed_global_real": Signature("scatter_signed", _SCATTER),
    "scatter_signed_shared": Signature("scatter_signed", (*_SCATTER, U32)),
    "gather_signed_whole": Signature("scatter_signed", _GATHER),
    "gather_signed_real": Signature("scatter_signed", _GATHER),
    "combine_whole": Signature("combine", (POINTER, COLUMN, I64, I64)),
    "combine_real": Signature("combine", (POINTER, COLUMN, I64, I64)),
    "summarise_whole": Signature("summarise", (UPDATES, POINTER)),
    "summarise_real": Signature("summarise", (UPDATES, POINTER)),
    "canonical_floats": Signature("canonical", (COLUMN, I64, F64, POINTER, POINTER, POINTER)),
    "keys_at": Signature("keys_at", (COLUMN, POINTER, I64, I64, POINTER)),
    "heaviest_sum": Signature("heaviest", (UPDATES, U64, U32, POINTER, POINTER)),
    "heaviest_count": Signature("heaviest", (POINTER, POINTER, I64, U64, U32, POINTER)),
    "heaviest_collect": Signature(
        "heaviest", (COLUMN, POINTER, POINTER, I64, U64, POINTER, POINTER)
    ),
}


def variant(kernel: str, array: Array) -> str:
    """The kernel's name for an array of integers or of floats."""
    return f"{kernel}_{'real' if array.dtype.kind == 'f' else 'whole'}"


def pack(kernel: str, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Each argument as a one-item NumPy array, which CuPy passes by value."""
    return tuple(
        np.array(_PACKERS[kind](argument) if kind in _PACKERS else argument, kind, ndmin=1)
        for kind, argument in zip(KERNELS[kernel].parameters, arguments, strict=True)
    )


def _pointer(array: Array | None) -> tuple[int]:
    if array is not None and not array.flags.c_contiguous:
        raise ValueError("a kernel would ignore this array's strides")
    return (0 if array is None else array.data.ptr,)


def _column(vector: Array | None) -> tuple[int, int, int]:
    if vector is None:
        return 0, 0, 0
    (stride,) = vector.strides
    return vector.data.ptr, stride, ELEMENTS.index(vector.dtype)


def _updates(staged: Updates) -> tuple[Any, ...]:
    return *map(_column, staged.columns), staged.length, *staged.constant_weight


_PACKERS: dict[np.dtype[Any], Any] = {POINTER: _pointer, COLUMN: _column, UPDATES: _updates}
