"""What the back ends that work in host memory share."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.cells import modulus_of
from gpusketch.backends.interface import Backend, Multiplier, Updates
from gpusketch.memory import checked_zeros


class HostBackend(Backend):
    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        return checked_zeros(
            shape, dtype, "the sketch", "choose a larger epsilon or a smaller size"
        )

    def from_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def to_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def combine(self, target: NDArray[Any], source: NDArray[Any], sign: int) -> None:
        (np.add if sign > 0 else np.subtract)(target, source, out=target)

    def keep_highest(self, target: NDArray[Any], source: NDArray[Any]) -> None:
        np.maximum(target, source, out=target)

    def combine_modulo(self, target: NDArray[Any], source: NDArray[Any], sign: int) -> None:
        modulus = modulus_of(target)
        for mine, theirs in zip(target, source, strict=True):
            mine += theirs if sign > 0 else modulus - theirs
            np.minimum(mine, mine - modulus, out=mine)  # Below the modulus, the difference wraps.

    def copy_from(self, source: Backend, array: Any) -> NDArray[Any]:
        return source.to_host(array)

    def as_whole(self, weights: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(invalid="ignore"):
            return weights.astype(np.int64)

    def edge_keys(self, firsts: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
        u, v = firsts.astype(np.uint32), seconds.astype(np.uint32)
        halves = np.empty((len(u), 2), "<u4")
        np.maximum(u, v, out=halves[:, 0])
        np.minimum(u, v, out=halves[:, 1])
        return halves.view("<u8").ravel()

    def stage(self, updates: Updates) -> AbstractContextManager[Updates]:
        return nullcontext(updates)

    def wait(self) -> None:
        """Every primitive has finished when it returns."""


def matmul_multiplier(tile: NDArray[Any]) -> Multiplier:
    def add(points: NDArray[Any], sums: NDArray[Any]) -> None:
        sums += plain_points(points, tile.dtype) @ tile

    return Multiplier(add, tile.nbytes)


def plain_points(points: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Of that type, in a layout that BLAS takes: whole rows or whole columns, at any spacing."""
    (across, down), size = points.strides[::-1], points.itemsize
    rows, columns = points.shape
    fits = (across == size and down >= columns * size) or (down == size and across >= rows * size)
    if fits and points.dtype == dtype and points.flags.aligned:
        return points
    return np.array(points, dtype, order="K")
