"""Times, durations and periods of any unit, as the words that are hashed."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.errors import InvalidTypeError, InvalidValueError
from gpusketch.xxh64 import Tag, of_bytes, tagged

TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_LONGEST_TICK = {"Y": 366 * _DAY, "M": 31 * _DAY, "W": 7 * _DAY, "D": _DAY, "h": 3_600, "m": 60}
_OLD_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def split_durations(durations: NDArray[Any]) -> tuple[NDArray[np.int64], ...]:
    """Months, seconds and nanoseconds, from a timedelta64 array with no NaT."""
    unit, step = np.datetime_data(durations.dtype)
    if unit == "generic":
        raise InvalidTypeError(
            "keys of type timedelta64 have no unit; use .astype('m8[s]') or such"
        )
    zeros = np.zeros(len(durations), np.int64)
    ticks = durations.view(np.int64)
    seconds, nanoseconds = split_times(durations.view(durations.dtype.str.replace("m8", "M8")))
    if unit in ("Y", "M"):
        return ticks * step * (12 if unit == "Y" else 1), zeros, zeros
    return zeros, seconds, nanoseconds


def of_periods(ordinals: NDArray[Any], frequency: str) -> Words:
    """pandas has renamed its frequencies, and a key must not change with it."""
    name = re.sub(r"^(\d*)([A-Z])\b", lambda m: m[1] + _OLD_FREQUENCIES.get(m[2], m[2]), frequency)
    return tagged(Tag.PERIOD, ordinals, np.array([of_bytes(name.encode(), Tag.PERIOD)], np.uint64))


def split_times(times: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`times` is a datetime64 array with no NaT."""
    unit, step = np.datetime_data(times.dtype)
    if unit not in TICKS_A_SECOND and unit not in _LONGEST_TICK and unit != "generic":
        raise InvalidTypeError(
            f"keys of type {times.dtype} are finer than nanoseconds; convert them to those"
        )
    ticks = times.view(np.int64)
    scale = step * _LONGEST_TICK.get(unit, 1)
    if scale > 1 and (too_far := np.abs(ticks) > (2**63 - 1) // scale).any():
        raise InvalidValueError(
            f"the key {times[too_far][0]} is too far from 1970 to convert; pass it as an integer"
        )
    if unit in TICKS_A_SECOND:
        ticks = ticks * step if step > 1 else ticks
        seconds = ticks // TICKS_A_SECOND[unit]  # NumPy's divmod is several times slower.
        nanoseconds = seconds * -TICKS_A_SECOND[unit]
        nanoseconds += ticks
        nanoseconds *= 10**9 // TICKS_A_SECOND[unit]
        return seconds, nanoseconds
    return times.astype("datetime64[s]").view(np.int64), np.zeros(len(times), np.int64)
