"""Sketches from Apache DataSketches' images."""

from typing import Any

from gpusketch.arguments import whole_number
from gpusketch.backends import resolve
from gpusketch.backends.interface import Backend
from gpusketch.errors import InvalidTypeError, type_name
from gpusketch.formats.datasketches import Hashes, read_image
from gpusketch.sketches.base import changed
from gpusketch.sketches.distinct.sketches import HyperLogLog
from gpusketch.sketches.theta.theta_sketch import DEFAULT_SIZE, ThetaSketch


def from_datasketches(
    data: bytes | bytearray | memoryview,
    *,
    precision: int | None = None,
    delta: float = 0.01,
    backend: str | Backend = "auto",
) -> Any:
    """A `HyperLogLog` or a `ThetaSketch`, with ``hashing="datasketches"``, from an image.

    It reads HLL_4, HLL_6 and HLL_8, compact or updatable, and compact theta of versions 3 and 4.
    `precision` folds an HLL down, to combine with coarser ones. An image holds no count of rows.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InvalidTypeError(f"expected bytes, not {type_name(data)}; for a path use load")
    return from_image(bytes(data), "the data", backend, precision, delta)


def from_image(
    data: bytes,
    source: str,
    backend: str | Backend,
    precision: int | None = None,
    delta: float = 0.01,
) -> Any:
    found = read_image(data, source)
    options: dict[str, Any] = {"hashing": "datasketches", "delta": delta, "backend": backend}
    if isinstance(found, Hashes):
        sketch = ThetaSketch(size=max(len(found.hashes), DEFAULT_SIZE), **options)
        return changed(sketch, ledger=found)
    own = len(found).bit_length() - 1
    precision = own if precision is None else whole_number("precision", precision, 4, own)
    registers = found.reshape(-1, 2**precision).max(axis=0)
    return changed(
        HyperLogLog(precision=precision, **options),
        arrays={"state": resolve(backend).from_host(registers)},
    )
