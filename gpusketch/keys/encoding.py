"""Keys as JSON, so that a saved sketch can name its heavy keys with no code in the file."""

import operator
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from gpusketch.arrays import is_a
from gpusketch.inputs.values import is_null

_DECODERS: dict[str, Callable[[Any], Any]] = {
    "bool": lambda text: {"true": True, "false": False}[text],
    "int": lambda text: int(text, 16),
    "float": float.fromhex,
    "str": lambda text: str.__str__(text),
    "bytes": bytes.fromhex,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "datetime64": lambda pair: np.datetime64(operator.index(pair[0]), (pair[1], pair[2])),
    "decimal": Decimal,
    "uuid": lambda text: UUID(str(text)),
    "tuple": lambda parts: tuple(map(decode_key, parts)),
    "list": lambda items: list(map(decode_key, items)),
    "null": lambda _: None,
    "time": time.fromisoformat,
    "timedelta": lambda parts: timedelta(*map(operator.index, parts)),
    "timedelta64": lambda pair: np.timedelta64(operator.index(pair[0]), (pair[1], pair[2])),
    "period": lambda pair: _period(operator.index(pair[0]), str(pair[1])),
    "interval": lambda parts: _arrow_scalar(tuple(parts), "month_day_nano_interval"),
    "time64": lambda ticks: _arrow_scalar(operator.index(ticks), "time64[ns]"),
}


def encode_key(key: Any) -> list[Any]:
    """A [type, value] pair for any key that the rules accept."""
    if is_null(key):
        return ["null", None]
    if is_a(key, "pandas", "Period"):
        return ["period", [key.ordinal, key.freqstr]]
    if getattr(key, "nanosecond", 0) or not 1 <= getattr(key, "year", 1) <= 9999:
        key = key.to_datetime64()  # A pandas Timestamp that datetime cannot hold.
    if hasattr(key, "to_timedelta64"):
        key = key.to_timedelta64()
    if is_a(key, "pyarrow", "Scalar"):
        is_time = isinstance(key.value, int)
        return ["time64", key.cast("time64[ns]").value] if is_time else ["interval", [*key.value]]
    match key:
        case np.timedelta64():
            return ["timedelta64", [int(key.astype(np.int64)), *np.datetime_data(key.dtype)]]
        case timedelta():
            return ["timedelta", [key.days, key.seconds, key.microseconds]]
        case time():
            return ["time", key.isoformat()]
        case list() | np.ndarray():
            return ["list", [encode_key(item) for item in key]]
        case dict():
            return encode_key(tuple(key.values()))
        case bool() | np.bool_():
            return ["bool", "true" if key else "false"]
        case int() | np.integer():
            return ["int", hex(key)]
        case float() | np.floating():
            return ["float", float(key).hex()]
        case str():
            return ["str", str.__str__(key)]
        case bytes() | bytearray():
            return ["bytes", key.hex()]
        case datetime():
            return ["datetime", key.isoformat()]
        case date():
            return ["date", key.isoformat()]
        case np.datetime64():
            return ["datetime64", [int(key.astype(np.int64)), *np.datetime_data(key.dtype)]]
        case Decimal():
            return ["decimal", str(key)]
        case UUID():
            return ["uuid", str(key)]
        case _:
            return ["tuple", [encode_key(part) for part in key]]


def decode_key(encoded: list[Any]) -> Any:
    kind, value = encoded
    return _DECODERS[kind](value)


def _period(ordinal: int, frequency: str) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("this sketch's heavy keys are periods; install pandas") from None
    return pandas.Period(ordinal=ordinal, freq=frequency)


def _arrow_scalar(value: Any, kind: str) -> Any:
    import pyarrow as pa

    return pa.scalar(value, pa.type_for_alias(kind))
