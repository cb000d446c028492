"""Keys as JSON, so that a saved sketch can name its heavy keys with no code in the file."""

import operator
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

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
}


def encode_key(key: Any) -> list[Any]:
    """A [type, value] pair for any key that the rules accept."""
    if getattr(key, "nanosecond", 0) or not 1 <= getattr(key, "year", 1) <= 9999:
        key = key.to_datetime64()  # A pandas Timestamp that datetime cannot hold.
    match key:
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
