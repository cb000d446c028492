"""Sketches of huge update streams, on the GPU or the CPU, with error bars that hold."""

from gpusketch.backends import available_backends
from gpusketch.core.errors import (
    BackendError,
    BrokenSketchError,
    CounterOverflowError,
    FileFormatError,
    IncompatibleSketchError,
    InvalidTypeError,
    InvalidValueError,
    OutOfMemoryError,
    SketchError,
    SketchWarning,
)
from gpusketch.core.estimate import Estimate
from gpusketch.sketches.base import Sketch, from_bytes, load
from gpusketch.sketches.count_sketch import CountSketch
from gpusketch.sketches.inputs import fingerprint

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "BrokenSketchError",
    "CountSketch",
    "CounterOverflowError",
    "Estimate",
    "FileFormatError",
    "IncompatibleSketchError",
    "InvalidTypeError",
    "InvalidValueError",
    "OutOfMemoryError",
    "Sketch",
    "SketchError",
    "SketchWarning",
    "available_backends",
    "fingerprint",
    "from_bytes",
    "load",
]
