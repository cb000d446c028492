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
from gpusketch.projections.base import Projection
from gpusketch.projections.cache import clear_cache
from gpusketch.projections.dimension import Distortion, distortion, min_dim
from gpusketch.projections.euclidean import (
    AchlioptasProjection,
    GaussianProjection,
    HadamardProjection,
    RademacherProjection,
    SparseProjection,
)
from gpusketch.projections.stable import CauchyProjection, StableProjection
from gpusketch.sketches.base import Sketch, from_bytes, load
from gpusketch.sketches.count_sketch import CountSketch
from gpusketch.sketches.inputs import fingerprint

__version__ = "0.1.0"

__all__ = [
    "AchlioptasProjection",
    "BackendError",
    "BrokenSketchError",
    "CauchyProjection",
    "CountSketch",
    "CounterOverflowError",
    "Distortion",
    "Estimate",
    "FileFormatError",
    "GaussianProjection",
    "HadamardProjection",
    "IncompatibleSketchError",
    "InvalidTypeError",
    "InvalidValueError",
    "OutOfMemoryError",
    "Projection",
    "RademacherProjection",
    "Sketch",
    "SketchError",
    "SketchWarning",
    "SparseProjection",
    "StableProjection",
    "available_backends",
    "clear_cache",
    "distortion",
    "fingerprint",
    "from_bytes",
    "load",
    "min_dim",
]
