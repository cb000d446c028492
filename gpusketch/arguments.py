"""Checks of the numbers that constructors and queries take."""

import numbers
import os
import re

import numpy as np

from gpusketch.errors import InvalidTypeError, InvalidValueError, brief


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise InvalidTypeError(f"{name} must be an integer, not {brief(value)}")
    if not least <= int(value) <= most:
        raise InvalidValueError(f"{name} must be from {least} to {most}, not {brief(int(value))}")
    return int(value)


def proportion(name: str, value: object) -> float:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InvalidTypeError(f"{name} must be a number between 0 and 1, not {brief(value)}")
    if value <= 0 or not value < 1:
        raise InvalidValueError(f"{name} must be above 0 and below 1, not {brief(value)}")
    return float(value)


def real_number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InvalidTypeError(f"{name} must be a number, not {brief(value)}")
    if value < least or not value <= most:
        raise InvalidValueError(f"{name} must be from {least:g} to {most:g}, not {brief(value)}")
    return float(value)


def setting(variable: str, default: int, least: int, most: int) -> int:
    """A whole number from the environment."""
    text = os.environ.get(variable, "").strip()
    if not text:
        return default
    if not re.fullmatch("[0-9]{1,9}", text) or not least <= int(text) <= most:
        raise InvalidValueError(
            f"{variable} is {brief(text)}; set it to a number from {least} to {most}"
        )
    return int(text)
