"""The kernels' parameters. CuPy checks none: a Python float sent to a `float` arrives as 0."""

from typing import Any, NamedTuple

import numpy as np

from gpusketch.arrays import Array, Triplets
from gpusketch.backends.interface import Updates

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
MATRIX = np.dtype(
    [("seed", "u8"), ("hadamard_rows", POINTER), ("scale", "f8"), ("p", "f8")]
    + [(name, "u4") for name in ("law", "n_components", "threshold", "sparsity", "run_bits")],
    align=True,
)
POINTS = np.dtype(
    [("data", "u8")]
    + [(name, "i8") for name in ("n_rows", "n_columns", "row_stride", "column_stride")]
    + [("element", "i4")],
    align=True,
)
TRIPLETS = np.dtype(
    [(name, COLUMN) for name in ("rows", "keys", "values")] + [("length", "i8"), ("offset", "u8")],
    align=True,
)
MIX_KEY = np.dtype([("first", "u8"), ("second", "u8")])
KEY_CELLS = np.dtype([("keys", "u8"), ("levels", "u4"), ("width", "u4")], align=True)
EDGE_CELLS = np.dtype(
    [("keys", "u8"), ("rounds", "u4"), ("vertices", "u4"), ("levels", "u4")], align=True
)
WATCHED = np.dtype(
    [(name, "u8") for name in ("codes", "last_rows", "directory", "multiplier")]
    + [("shift", "u4")],
    align=True,
)
I64, U64, U32, F64 = map(np.dtype, ("i8", "u8", "u4", "f8"))


class Signature(NamedTuple):
    stem: str
    """Of the .cu file."""
    parameters: tuple[np.dtype[Any], ...]


def _declare(stem: str, names: str, *parameters: np.dtype[Any]) -> dict[str, Signature]:
    """In `names`, "#" stands for whole and for real, and "@" for float32 and for float64."""
    pairs = (("whole", "float32"), ("real", "float64"))
    return {
        names.replace("#", kind).replace("@", dtype): Signature(stem, parameters)
        for kind, dtype in pairs
    }


_SCATTER = (POINTER, ROW_HASHES, UPDATES)
_FILL = (MATRIX, U64, I64, POINTER)
KERNELS = {
    **_declare("scatter_signed", "scatter_signed_global_#", *_SCATTER),
    **_declare("scatter_signed", "scatter_signed_shared", *_SCATTER, U32),
    **_declare("scatter_signed", "gather_signed_#", POINTER, ROW_HASHES, COLUMN, I64, POINTER),
    **_declare("combine", "combine_#", POINTER, COLUMN, I64, I64),
    **_declare("summarise", "summarise_#", UPDATES, POINTER),
    **_declare("canonical", "canonical_floats", COLUMN, I64, F64, POINTER, POINTER, POINTER),
    **_declare("keys_at", "keys_at", COLUMN, POINTER, I64, I64, POINTER),
    **_declare("heaviest", "heaviest_sum", UPDATES, U64, U32, POINTER, POINTER),
    **_declare("heaviest", "heaviest_count", POINTER, POINTER, I64, U64, U32, POINTER),
    **_declare(
        "heaviest", "heaviest_collect", COLUMN, POINTER, POINTER, I64, U64, POINTER, POINTER
    ),
    **_declare("combine", "keep_highest_uint8", POINTER, POINTER, I64),
    **_declare("combine", "keep_highest_uint64", POINTER, POINTER, I64),
    **_declare("combine", "combine_modulo_uint32", POINTER, POINTER, I64, I64),
    **_declare("combine", "combine_modulo_uint64", POINTER, POINTER, I64, I64),
    **_declare("sum_equal", "sum_equal_#", UPDATES, U64, U32, POINTER, POINTER),
    **_declare("sum_equal", "sum_equal_collect", COLUMN, POINTER, POINTER, I64, *[POINTER] * 3),
    **_declare("sum_signs", "sum_signs_#", *_SCATTER),
    **_declare("sum_columns", "sum_columns", POINTER, MATRIX, UPDATES),
    **_declare("min_hashes", "min_hashes", POINTER, U32, U64, UPDATES),
    **_declare("scatter_max", "scatter_max_global", POINTER, U32, MIX_KEY, UPDATES),
    **_declare("scatter_max", "scatter_max_shared", POINTER, U32, MIX_KEY, UPDATES),
    **_declare("count_from", "sum_runs", UPDATES, POINTER),
    **_declare("count_from", "locate", UPDATES, I64, POINTER),
    **_declare("count_from", "count_from", UPDATES, WATCHED, POINTER),
    **_declare("scatter_cells", "scatter_key_cells", POINTER, KEY_CELLS, UPDATES),
    **_declare("scatter_cells", "scatter_edge_cells", POINTER, EDGE_CELLS, UPDATES),
    **_declare("scatter_cells", "add_loads", POINTER, UPDATES),
    **_declare("scatter_cells", "edge_keys", COLUMN, COLUMN, I64, POINTER),
    **_declare("tile", "tile_@", *_FILL),
    **_declare("copy_points", "copy_points_@", POINTS, POINTS, U32),
    **_declare("not_finite", "first_not_finite", POINTS, POINTER),
    **_declare("expand", "expand", COLUMN, I64, I64, POINTER),
    **_declare("project_sparse", "project_sparse_@", MATRIX, TRIPLETS, POINTER),
    **_declare("sparse_multiplier", "sparse_entries", *_FILL),
    **_declare(
        "sparse_multiplier", "sparse_multiply_@", MATRIX, POINTER, POINTS, I64, U32, POINTER
    ),
    **_declare("hadamard", "hadamard_codes", *_FILL),
    **_declare("hadamard", "hadamard_@", MATRIX, U64, POINTER, POINTS, U32, POINTER),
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


def _matrix(fields: tuple[Any, ...]) -> tuple[Any, ...]:
    return fields[0], _pointer(fields[1]), *fields[2:]


def _points(block: Array) -> tuple[int, ...]:
    return block.data.ptr, *block.shape, *block.strides, ELEMENTS.index(block.dtype)


def _triplets(staged: Triplets) -> tuple[Any, ...]:
    return *map(_column, staged[:3]), len(staged.keys), staged.offset


_PACKERS: dict[np.dtype[Any], Any] = {
    POINTER: _pointer,
    COLUMN: _column,
    UPDATES: _updates,
    MATRIX: _matrix,
    POINTS: _points,
    TRIPLETS: _triplets,
}
