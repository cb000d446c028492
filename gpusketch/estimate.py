"""An answer with its error bar."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.errors import InvalidTypeError

Value = TypeVar("Value", float, NDArray[np.float64])


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Generic[Value]):
    """The exact answer lies in ``[lower, upper]`` with probability at least ``confidence``.

    The probability is over the choice of seed. ``guaranteed`` is true only where a theorem backs
    the interval. For many keys at once, ``value``, ``lower`` and ``upper`` are arrays.

    >>> e = Estimate(100.0, 95.0, 105.5, 0.99, True)
    >>> float(e), 103 in e
    (100.0, True)
    >>> print(e)
    100 (95 to 105.5, 99% confidence)
    """

    value: Value
    lower: Value
    upper: Value
    confidence: float
    guaranteed: bool

    def __float__(self) -> float:
        values = np.asarray(self.value)
        if values.size != 1:
            raise InvalidTypeError(
                f"this estimate holds {values.size} values, not one; use .value or numpy.asarray"
            )
        return float(values.item())

    def __int__(self) -> int:
        return round(float(self))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __contains__(self, exact: Any) -> bool:
        """Whether the interval holds `exact`; for arrays, whether every one holds its own."""
        return bool(np.all((self.lower <= exact) & (exact <= self.upper)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs, equal_nan=True)
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        value, lower, upper = map(_readable, (self.value, self.lower, self.upper))
        return f"{value} ({lower} to {upper}, {100 * self.confidence:.12g}% confidence)"


def _readable(number: float | NDArray[np.float64]) -> str:
    if isinstance(number, np.ndarray):
        return np.array2string(number, precision=6)
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.4g}"
