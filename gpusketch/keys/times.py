"""Dates and timestamps of any unit as (seconds, nanoseconds) since 1970."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.errors import InvalidTypeError, InvalidValueError

_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_LONGEST_TICK = {"Y": 366 * _DAY, "M": 31 * _DAY, "W": 7 * _DAY, "D": _DAY, "h": 3_600, "m": 60}


def split_times(times: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`times` is a datetime64 array with no NaT."""
    unit, step = np.datetime_data(times.dtype)
    if unit not in _TICKS_A_SECOND and unit not in _LONGEST_TICK and unit != "generic":
        raise InvalidTypeError(
            f"keys of type {times.dtype} are finer than nanoseconds; use .astype('datetime64[ns]')"
        )
    ticks = times.view(np.int64)
    scale = step * _LONGEST_TICK.get(unit, 1)
    if scale > 1 and (too_far := np.abs(ticks) > (2**63 - 1) // scale).any():
        raise InvalidValueError(
            f"the key {times[too_far][0]} is too far from 1970 to convert; pass it as an integer"
        )
    if unit in _TICKS_A_SECOND:
        seconds, rest = np.divmod(ticks * step, _TICKS_A_SECOND[unit])
        return seconds, rest * (10**9 // _TICKS_A_SECOND[unit])
    return times.astype("datetime64[s]").view(np.int64), np.zeros(len(times), np.int64)
