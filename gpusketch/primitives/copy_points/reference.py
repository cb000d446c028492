"""Moves points between types and layouts."""

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive


@Primitive
def copy_points(source: Array, target: Array, accumulate: bool) -> None:
    """target = source, or += it, for 2-D arrays of any layout. The target is float32 or float64."""
    if accumulate:
        target += source.astype(target.dtype, copy=False)
    else:
        target[...] = source
