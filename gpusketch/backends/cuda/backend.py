"""The primitives, each as one or a few kernel launches."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Array, Rows, Words
from gpusketch.backends.cuda.adoption import adopt
from gpusketch.backends.cuda.counting import CudaCounting
from gpusketch.backends.cuda.device import Device
from gpusketch.backends.cuda.heaviest import heaviest
from gpusketch.backends.cuda.plans import plan_scatter
from gpusketch.backends.cuda.projections import CudaProjections
from gpusketch.backends.cuda.signatures import variant
from gpusketch.backends.cuda.stage import Stager
from gpusketch.backends.interface import Backend, Canonical, DeviceBackend, Updates
from gpusketch.inputs.weights import WeightSummary
from gpusketch.keys.scalars import exact_limit
from gpusketch.randomness import RowHashes


class CudaBackend(CudaCounting, CudaProjections, DeviceBackend):
    """`host` hashes text and checks host data, which is cheaper than sending either."""

    def __init__(self, device: Device, host: Backend, chunk_rows: int = 2**22) -> None:
        self.name = f"cuda:{device.number}" if device.number else "cuda"
        self.chunk_rows = chunk_rows
        self.device, self.description = device, device.describe()
        self.rows_to_fill = 2 * device.limits.multiprocessors * device.limits.threads_per_block
        self._host = host
        self._salt = secrets.randbits(64)
        with device.entered():
            self._stager = Stager(device)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        with self.device.entered():
            return cupy.zeros(shape, dtype)

    def from_host(self, array: NDArray[Any]) -> Array:
        with self.device.entered():
            return self.device.upload(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        if isinstance(array, np.ndarray):
            return array.copy()
        with self.device.entered():
            is_plain = array.flags.c_contiguous
            return self.device.download(array) if is_plain else self._take(array, None)

    def combine(self, target: Array, source: Array, sign: int) -> None:
        with self.device.entered():
            arguments = (target, source.reshape(-1), target.size, sign)
            self.device.launch(variant("combine", target), target.size, *arguments)

    def keep_highest(self, target: Array, source: Array) -> None:
        with self.device.entered():
            self.device.launch(
                f"keep_highest_{target.dtype}", target.size, target, source, target.size
            )

    def combine_modulo(self, target: Array, source: Array, sign: int) -> None:
        with self.device.entered():
            arguments = (target, source, target.size, sign)
            self.device.launch(f"combine_modulo_{target.dtype}", target.size, *arguments)

    def copy_from(self, source: Backend, array: Array) -> Array:
        if source is not self:
            return self.from_host(source.to_host(array))
        with self.device.entered():
            copy = cupy.empty_like(array)
            copy.data.copy_from_device_async(array.data, array.nbytes, self.device.stream)
        return copy

    def as_whole(self, weights: Array) -> Array:
        if isinstance(weights, np.ndarray):
            return self._host.as_whole(weights)
        return self._canonical_floats(weights, 2.0**63).bits.view(np.int64)

    @contextmanager
    def stage(self, updates: Updates) -> Iterator[Updates]:
        with self.device.entered(), self._stager.staged(*updates) as sent:
            yield Updates(*sent)

    def wait(self) -> None:
        with self.device.entered():
            self.device.stream.synchronize()

    def kernels_not_run(self) -> list[str]:
        return self.device.kernels_not_loaded()

    def adopt(self, data: Any) -> Array:
        return adopt(self.device, data)

    def canonical(self, keys: Array) -> Canonical:
        if keys.dtype.kind != "f":  # Kernels widen integers as they read them.
            return Canonical(keys, None, 0, None)
        return self._canonical_floats(keys, exact_limit(keys.dtype))

    def _canonical_floats(self, keys: Array, limit: float) -> Canonical:
        length = len(keys)
        with self.device.entered():
            bits, missing = cupy.empty(length, np.uint64), cupy.empty(length, np.bool_)
            tallies = cupy.zeros(2, np.uint64)
            arguments = (keys, length, limit, bits, missing, tallies)
            self.device.launch("canonical_floats", length, *arguments)
            n_missing, from_end = self.device.download(tallies).tolist()
        refused = length - from_end if from_end else None
        return Canonical(bits, missing if n_missing else None, n_missing, refused)

    def keys_at(self, keys: Array, rows: Rows) -> NDArray[Any]:
        with self.device.entered():
            return self._take(keys, self.device.upload(rows.astype(np.int64)))

    def hash_text(self, data: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any]) -> Words:
        return self._host.hash_text(data, starts, ends)

    def summarise(self, weights: Array, missing: Array | None) -> WeightSummary:
        if not any(isinstance(array, cupy.ndarray) for array in (weights, missing)):
            return self._host.summarise(weights, missing)
        with self.stage(Updates(None, weights, missing)) as staged:
            out = cupy.zeros(5, np.uint64)
            self.device.launch(variant("summarise", weights), staged.length, staged, out)
            found = self.device.download(out)
        numbers = found.view(np.float64) if weights.dtype.kind == "f" else found
        largest, _, _, total, high_halves = numbers.tolist()
        return WeightSummary(total + high_halves * 2**32, largest, bool(found[1]), bool(found[2]))

    def scatter_signed(self, table: Array, hashes: RowHashes, staged: Updates) -> None:
        summary = staged.summary or WeightSummary(np.inf, np.inf)
        is_real = table.dtype.kind == "f"
        plan = plan_scatter(table.shape, is_real, staged.length, summary, self.device.limits)
        arguments = (table, self._row_hashes(hashes, table), staged)
        if plan.rows_per_block:
            self.device.launch("scatter_signed_shared", plan, *arguments, plan.rows_per_block)
        else:
            self.device.launch(variant("scatter_signed_global", table), plan, *arguments)

    def gather_signed(self, table: Array, hashes: RowHashes, staged: Updates) -> NDArray[Any]:
        out = cupy.empty((len(table), staged.length), table.dtype)
        arguments = (table, self._row_hashes(hashes, table), staged.keys, staged.length, out)
        self.device.launch(variant("gather_signed", table), staged.length, *arguments)
        return self.device.download(out)

    def heaviest(self, staged: Updates, count: int, floor: float = 0.0) -> NDArray[np.void]:
        return heaviest(self.device, staged, count, self._salt)

    def _row_hashes(self, hashes: RowHashes, table: Array) -> tuple[int, ...]:
        return self.device.constant(hashes.coefficients), *hashes.fold, *table.shape

    def _take(self, vector: Array, rows: Array | None) -> NDArray[Any]:
        out = cupy.empty(len(vector if rows is None else rows), vector.dtype)
        self.device.launch("keys_at", len(out), vector, rows, len(out), vector.itemsize, out)
        return self.device.download(out)
