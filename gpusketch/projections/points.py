"""What a projection needs of its input, whether that is dense or sparse."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.arrays import Array, Rows, slices
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.errors import InvalidTypeError, InvalidValueError
from gpusketch.matrices import RandomMatrix


class Flaw(NamedTuple):
    row: int
    column: int
    value: float


class Points(ABC):
    """Rows are points. A vector counts as one row."""

    owner: DeviceBackend | None = None
    """The back end of the GPU that holds them, if one does."""
    tensor: Any = None
    """The PyTorch tensor that they came as, if they did."""
    arrays: tuple[Array, ...] = ()
    """The caller's memory that they are read from, where that is known."""
    column_names: list[Any] | None = None

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
        if len(shape) not in (1, 2):
            raise InvalidValueError(
                f"{name} must be a vector, or a matrix with a point in each row, not of shape "
                f"{tuple(shape)}; for images and the like, pass {name}.reshape(len({name}), -1)"
            )
        if dtype.kind not in "biuf":
            raise not_numbers(name, dtype)
        self.name = name
        self.is_vector = len(shape) == 1
        self.n_rows, self.n_features = map(int, (1, *shape) if self.is_vector else shape)
        self.is_real = dtype.kind == "f"
        self.is_double = self.is_real and dtype.itemsize >= 8

    def require_finite(self, backend: Backend) -> None:
        flaw = self._find_flaw(backend) if self.is_real else None
        if flaw is not None:
            label = "" if self.column_names is None else f" ({self.column_names[flaw.column]!r})"
            value = "a missing value or NaN" if np.isnan(flaw.value) else flaw.value
            raise InvalidValueError.in_row(
                f"{self.name} has {value}",
                flaw.row,
                f", column {flaw.column}{label}; fill or drop it",
            )

    def image_dtype(self, least: DTypeLike) -> np.dtype[Any]:
        return np.dtype(np.float64 if self.is_double else least)

    def row_blocks(self, backend: Backend, n_components: int) -> Iterator[slice]:
        return slices(range(self.n_rows), backend.block_cells // n_components)

    @abstractmethod
    def add_projection(
        self, backend: Backend, matrix: RandomMatrix, offset: int, rows: slice, sums: Array
    ) -> None:
        """Adds the image of `rows`, one of `row_blocks`, to `sums`."""

    @abstractmethod
    def take(self, rows: Rows) -> Any:
        """Those rows on the host in float64, as a NumPy or a SciPy array."""

    @property
    def numbers_per_row(self) -> int:
        return self.n_features

    @abstractmethod
    def _find_flaw(self, backend: Backend) -> Flaw | None: ...


def not_numbers(name: str, kind: object) -> InvalidTypeError:
    return InvalidTypeError(
        f"{name} must hold real numbers, not {kind}; convert it to floats, and give the real and "
        "imaginary parts of complex numbers columns of their own"
    )


def narrowest(numbers: Array, dtype: np.dtype[Any], backend: Backend) -> Array:
    """Host numbers cross the bus at their own width, or as `dtype` if that is less."""
    is_fit = numbers.dtype.isnative and numbers.itemsize <= dtype.itemsize
    return numbers if is_fit or backend.near(numbers) is backend else numbers.astype(dtype)
