"""What all projections do alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arguments import whole_number
from gpusketch.arrays import Array, is_a, slices
from gpusketch.backends import is_automatic, resolve
from gpusketch.backends.interface import Backend
from gpusketch.errors import (
    CounterOverflowError,
    InvalidTypeError,
    InvalidValueError,
    brief,
    warn,
)
from gpusketch.inputs.points.dense import DensePoints
from gpusketch.inputs.points.sparse import DeviceSparsePoints
from gpusketch.matrices import MAX_COMPONENTS, RandomMatrix
from gpusketch.memory import checked_zeros
from gpusketch.primitives.not_finite import first_not_finite
from gpusketch.projections.checks import checked_points, doubt_integers, require_finite
from gpusketch.projections.operator import Operator
from gpusketch.projections.result import Result
from gpusketch.randomness import MAX_SEED, Purpose

MAX_FEATURES = 2**63 - 1


class Projection(ABC):
    """A random linear map to `n_components` dimensions. It has no state, and needs no fit.

    Its matrix is made from the seed as it is needed, and is the same on every back end.
    Threads may share a projection. It pickles to its parameters, without its back end.
    """

    least_dtype: np.dtype[Any] = np.dtype(np.float32)
    """The type of the result, unless the points are float64."""
    _n_features: int | None = None

    def __init__(
        self, n_components: int, *, seed: int = 0, backend: str | Backend = "auto"
    ) -> None:
        self._n_components = whole_number("n_components", n_components, 1, MAX_COMPONENTS)
        self._seed = whole_number("seed", seed, 0, MAX_SEED)
        self._backend = resolve(backend)
        self._follows_data = is_automatic(backend)

    @property
    def n_components(self) -> int:
        return self._n_components

    @property
    def seed(self) -> int:
        """Fixes the matrix."""
        return self._seed

    @property
    def backend(self) -> str:
        """Where the work is done. Under "auto", data on a GPU is worked on there instead."""
        return self._backend.name

    def transform(
        self,
        X: Any,
        offset: int = 0,
        out: Any = None,
        accumulate: bool = False,
        check_finite: bool = True,
        *,
        dtype: DTypeLike | None = None,
    ) -> Any:
        """``X @ matrix().T``, as a dense array of X's kind, on X's device.

        float64 stays float64, and other types give float32.

        Args:
            X: A point in each row, or one vector: a NumPy, CuPy or PyTorch array, a memory map, a
                SciPy, CuPy or PyTorch sparse matrix, or a pandas, Polars or Arrow table,
                or a column of lists.
            offset: The index of X's first column, so that wide points can arrive in blocks.
            out: Where to put the result. It must have the result's shape, type and device.
            accumulate: Add to `out`, and do not overwrite it.
            check_finite: Refuse NaN and infinity in X, and overflow in the result.
            dtype: The type of the sums and of the result, in place of that: float32 or float64.
        """
        return project(
            self,
            X,
            offset=offset,
            out=out,
            accumulate=accumulate,
            check_finite=check_finite,
            dtype=dtype,
        )

    def matrix(
        self, n_features: int | None = None, *, offset: int = 0, dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """The n_components x n_features matrix, from column `offset` on, as a NumPy array.

        `transform` never needs it. float32 points meet these entries rounded to float32.
        """
        if n_features is None and self._n_features is not None:
            n_features = self._n_features - whole_number("offset", offset, 0, self._n_features)
        columns = self._checked_columns(offset, n_features)
        dtype = self._checked_dtype(dtype)
        remedy = "transform needs no matrix, and offset= gives a part of it"
        entries = checked_zeros((len(columns), self.n_components), dtype, "the matrix", remedy)
        Operator(self._matrix, columns, self._backend).write_entries(entries)
        return entries.T

    def __eq__(self, other: object) -> bool:
        """Kind and parameters; not the back end."""
        if not isinstance(other, Projection):
            return NotImplemented
        return self._matrix == other._matrix and self._n_features == other._n_features

    def __hash__(self) -> int:
        return hash(self._matrix)

    def __repr__(self) -> str:
        arguments = {**self._parameters(), "backend": self.backend}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return partial(type(self), **self._parameters()), ()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    @abstractmethod
    def _matrix(self) -> RandomMatrix: ...

    def _own_parameters(self) -> dict[str, Any]:
        return {}

    def _parameters(self) -> dict[str, Any]:
        return {"n_components": self.n_components, **self._own_parameters(), "seed": self.seed}

    def _checked_dtype(self, given: Any) -> np.dtype[Any]:
        dtype = str(given).removeprefix("torch.") if is_a(given, "torch", "dtype") else given
        with suppress(TypeError):
            if np.dtype(dtype) in (np.float64, self.least_dtype):
                return np.dtype(dtype)
        allowed = " or ".join(sorted({"float64", self.least_dtype.name}))
        raise InvalidTypeError(f"dtype must be {allowed}, not {brief(given)}")

    def _checked_columns(self, offset: object, n_features: object) -> range:
        start = whole_number("offset", offset, 0, MAX_FEATURES)
        stop = start + whole_number("n_features", n_features, 0, MAX_FEATURES)
        if stop > (self._n_features or MAX_FEATURES):
            raise InvalidValueError(
                f"{n_features} columns from offset {start} pass the last of this projection's "
                f"{self._n_features or MAX_FEATURES} features; check X, offset and n_features"
            )
        return range(start, stop)


def project(
    projection: Projection,
    X: Any,
    *,
    offset: int = 0,
    out: Any = None,
    accumulate: bool = False,
    check_finite: bool = True,
    dtype: DTypeLike | None = None,
    part_dtype: DTypeLike | None = None,
) -> Any:
    """`transform`. An adapter that hands over a part of its points calls `check_width` on the
    whole, and gives `part_dtype`: the least type of the result."""
    points, n_components = checked_points(X, "X"), projection.n_components
    columns = projection._checked_columns(offset, points.n_features)
    if dtype is None:
        dtype = points.image_dtype(projection.least_dtype if part_dtype is None else part_dtype)
        if dtype == np.float32 and points.has_wide_integers and check_finite and part_dtype is None:
            doubt_integers(points)
    else:
        dtype = projection._checked_dtype(dtype)
    result = Result(points, n_components, dtype, out, accumulate)
    backend = (projection._follows_data and points.owner) or projection._backend
    # A flaw in X shows in its image, unless its column may be all 0. So X need be read only once.
    if check_finite and (projection._matrix.law == Purpose.ACHLIOPTAS or not result.is_new):
        require_finite(points, backend)
    operator = Operator(projection._matrix, columns, backend)
    # Entries in no order cannot be cut by row, and a new result on the device need not be.
    is_uncut = backend is points.owner and (result.is_new or isinstance(points, DeviceSparsePoints))
    step = points.n_rows if is_uncut else backend.block_cells // n_components
    try:
        with np.errstate(all="ignore"):  # Overflow is an error below, or was waived.
            for rows in slices(range(points.n_rows), step):
                sums = result.sums_for(rows, backend)
                _hand_over(points, rows, operator, sums)
                if check_finite and (place := first_not_finite(backend, sums)) is not None:
                    require_finite(points, backend)
                    row = rows.start + place // n_components
                    raise _overflow(row, sums.dtype, 0 if result.is_new else rows.start)
                result.commit(rows, sums, backend)
    finally:
        for worker in {backend, points.owner or backend}:
            worker.wait()
    if not (offset or accumulate) and part_dtype is None:
        check_width(projection, points.n_features)
    return result.array


def parameters_of(projection: Projection) -> dict[str, Any]:
    """The arguments that make it again."""
    return projection._parameters()


def check_width(projection: Projection, width: int) -> None:
    """Refuse points that are too wide, and warn of those that it would make larger."""
    projection._checked_columns(0, width)
    if projection.n_components > (n_features := projection._n_features or width):
        warn(
            f"n_components is {projection.n_components}, and X has only {n_features} features, "
            "so the projection makes the points larger"
        )


def _hand_over(points: Any, rows: slice, operator: Operator, sums: Array) -> None:
    is_elsewhere = points.owner not in (None, operator.backend)

    def read(some: slice, features: slice) -> Array:
        block = points.read(slice(rows.start + some.start, rows.start + some.stop), features)
        return points.owner.to_host(block) if is_elsewhere else block

    if isinstance(points, DensePoints):
        operator.add_dense(read, points.dtype, points.owner is operator.backend, sums)
    elif points.owner is operator.backend:
        operator.add_sparse(points.entries, sums)
    else:
        on_host = points.on_host if is_elsewhere else points
        for triplets in on_host.triplets(rows, operator.backend.block_cells // 8):
            operator.add_sparse(triplets, sums)


def _overflow(row: int, dtype: np.dtype[Any], rows_written: int) -> CounterOverflowError:
    largest = f"{np.finfo(dtype).max:.2g}"
    remedy = "scale X down" if dtype == np.float64 else "scale X down, or pass it as float64"
    written = f". Only the first {rows_written} rows of out were changed" if rows_written else ""
    return CounterOverflowError(
        f"the image of row {row} passes {largest}, the largest {dtype}; {remedy}{written}"
    )
