"""An answer with its error bar."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.errors import InvalidTypeError

Value = TypeVar("Value", float, NDArray[np.float64])

_FIELDS = ("value", "lower", "upper", "confidence", "guaranteed")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Generic[Value]):
    """The exact answer lies in ``[lower, upper]`` with probability at least ``confidence``.

    The probability is over the choice of seed. ``guaranteed`` is true only where a theorem backs
    the interval. For many keys at once, ``value``, ``lower`` and ``upper`` are arrays. Estimates
    convert, round and order as their values do.

    >>> e = Estimate(100.0, 95.0, 105.5, 0.99, True)
    >>> float(e), 103 in e, e > 99, e.exact
    (100.0, True, True, False)
    >>> print(e)
    100 (95 to 105.5, 99% confidence)
    """

    value: Value
    lower: Value
    upper: Value
    confidence: float
    guaranteed: bool
    only_rounded: bool = False
    """Whether the interval allows for nothing but the rounding of floats."""

    def __post_init__(self) -> None:
        for name, number in vars(self).items():
            if isinstance(number, np.generic):
                vars(self)[name] = number.item()

    @property
    def exact(self) -> bool:
        """Whether nothing is left to chance; for arrays, in any of them."""
        lower: Any = self.lower
        return self.only_rounded or (
            self.guaranteed and _all((lower == self.upper) | (lower != lower))
        )

    def to_dict(self) -> dict[str, Any]:
        """Its fields and `exact`, as plain numbers or lists of them."""
        found = {name: getattr(self, name) for name in (*_FIELDS, "exact")}
        return {name: v.tolist() if hasattr(v, "tolist") else v for name, v in found.items()}

    def __float__(self) -> float:
        if (size := math.prod(getattr(self.value, "shape", ()))) != 1:
            raise InvalidTypeError(
                f"this estimate holds {size} values, not one; use .value or numpy.asarray"
            )
        return float(self.value.item() if hasattr(self.value, "item") else self.value)

    def __int__(self) -> int:
        return round(float(self))

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __contains__(self, exact: Any) -> bool:
        """Whether the interval holds `exact`; for arrays, whether every one holds its own."""
        return _all((self.lower <= exact) & (exact <= self.upper))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True)
            for name in _FIELDS
        )

    def __lt__(self, other: Any) -> Any:
        return self.value < _value_of(other)

    def __le__(self, other: Any) -> Any:
        return self.value <= _value_of(other)

    def __gt__(self, other: Any) -> Any:
        return self.value > _value_of(other)

    def __ge__(self, other: Any) -> Any:
        return self.value >= _value_of(other)

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in _FIELDS)})"

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        if self.exact:
            return f"{_readable(self.value, is_exact=True)} (exact)"
        value, lower, upper = map(_readable, (self.value, self.lower, self.upper))
        confidence = (
            f"{100 * self.confidence:.12g}% confidence{'' if self.guaranteed else ', approximate'}"
        )
        return f"{value} ({lower} to {upper}, {confidence})"


def _value_of(other: Any) -> Any:
    return other.value if isinstance(other, Estimate) else other


def _all(truths: Any) -> bool:
    return bool(truths if isinstance(truths, bool) else truths.all())


def _readable(number: Any, is_exact: bool = False) -> str:
    if not isinstance(number, int | float):
        return (
            np.array2string(number, precision=6) if isinstance(number, np.ndarray) else str(number)
        )
    if is_exact:
        return (
            f"{number:,.0f}" if abs(number) < 1e15 and number == round(number) else f"{number:,.9g}"
        )
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.4g}"
