"""Names and small tools for arrays, wherever they live."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""A NumPy array, or a CuPy one on a GPU."""
Mask: TypeAlias = NDArray[np.bool_]
Reals: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]

INT64_MAX = 2**63 - 1


class Triplets(NamedTuple):
    """Entries of sparse points, in any order and never none. Repeated places add."""

    rows: Array
    keys: Array
    values: Array
    offset: int = 0
    """Is added to every key."""

    @property
    def length(self) -> int:
        return len(self.keys)


class WeightSummary(NamedTuple):
    """Of the weights beside real keys: exact ints for integer weights, floats for float ones."""

    total: int | float
    """The sum of their magnitudes."""
    largest: int | float
    has_negative: bool = False
    has_fraction: bool = False


def as_words(integers: NDArray[Any]) -> Words:
    return integers.view(np.uint64) if integers.itemsize == 8 else integers.astype(np.uint64)


def either(*masks: Mask | None) -> Mask | None:
    """The union of masks, where None stands for an empty one."""
    union = None
    for mask in masks:
        if mask is not None and mask.any():
            union = mask if union is None else union | mask
    return union


def is_a(value: object, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: a library not yet imported has made no objects."""
    library = sys.modules.get(module)
    return library is not None and any(
        isinstance(value, getattr(library, name, ())) for name in classes
    )


def slices(whole: range, step: int) -> Iterator[slice]:
    step = max(step, 1)
    for start in whole[::step]:
        yield slice(start, min(start + step, whole.stop))


def is_on_device(value: object) -> bool:
    """Whether it is an `Array` on a GPU."""
    return is_a(value, "cupy", "ndarray")
