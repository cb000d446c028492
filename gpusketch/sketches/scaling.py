"""``0.9 * sketch`` and ``sketch / 4``, for the kinds that take real weights."""

import math
import numbers
from typing import Any, Self, cast

from gpusketch.arrays import INT64_MAX
from gpusketch.errors import InvalidTypeError, InvalidValueError, brief, type_name
from gpusketch.sketches.key_sketch import KeySketch


class LinearSketch(KeySketch):
    """A number times the sketch is the sketch of the weights times that number. `n_updates`
    stays."""

    def __mul__(self, factor: float) -> Self:
        state = self._ask(self._kind.scaled, _number(factor))
        return object.__new__(type(self))._hold(self._kind, state)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        return self * _reciprocal(divisor)

    def __neg__(self) -> Self:
        return self * -1

    def __imul__(self, factor: float) -> Self:
        with self._guard:
            self._state = self._ask(self._kind.scaled, _number(factor))
        return self

    def __itruediv__(self, divisor: float) -> Self:
        return self.__imul__(_reciprocal(divisor))


def _number(given: Any) -> int | float:
    number = given.item() if getattr(given, "shape", None) == () else given
    if not isinstance(number, numbers.Real):
        raise InvalidTypeError(f"a sketch is scaled by one number, not by {type_name(given)}")
    if isinstance(number, int) and abs(number) <= INT64_MAX:
        return int(number)
    if not abs(cast(float, number)) <= 2.0**1023:
        raise InvalidValueError(f"a sketch is scaled by a finite number, not by {brief(number)}")
    return float(number)


def _reciprocal(divisor: Any) -> float:
    if not (number := _number(divisor)) or math.isinf(1 / number):
        raise InvalidValueError(f"a sketch cannot be divided by {number}")
    return 1 / number
