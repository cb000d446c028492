"""Merges one state into another."""

import numpy as np

from gpusketch.arrays import Array
from gpusketch.primitives import Primitive
from gpusketch.primitives.scatter_cells.codes import modulus_of


@Primitive
def combine(target: Array, source: Array, sign: int) -> None:
    """target += sign * source, for sign +-1. An int64 target has an int64 source."""
    (np.add if sign > 0 else np.subtract)(target, source, out=target)


@Primitive
def keep_highest(target: Array, source: Array) -> None:
    """target = max(target, source), for uint8 or uint64."""
    np.maximum(target, source, out=target)


@Primitive
def combine_modulo(target: Array, source: Array, sign: int) -> None:
    """`combine` for cells."""
    modulus = modulus_of(target)
    for mine, theirs in zip(target, source, strict=True):
        mine += theirs if sign > 0 else modulus - theirs
        np.minimum(mine, mine - modulus, out=mine)  # Below the modulus, the difference wraps.
