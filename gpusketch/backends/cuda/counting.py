"""The cuda back end's primitives behind the moments, the distinct counts and the cells."""

from collections.abc import Iterator

import cupy
import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Rows, Words
from gpusketch.backends.cuda.device import Device
from gpusketch.backends.cuda.plans import ENTRIES_PER_LAUNCH, plan_scatter_max
from gpusketch.backends.cuda.signatures import variant
from gpusketch.backends.cuda.stage import Stager
from gpusketch.backends.interface import LOCATED, RUN_LENGTH, Backend, Updates
from gpusketch.backends.watched import Watched
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import RowHashes


class CudaCounting:
    """Methods that take staged or summed updates run inside `stage`, which enters the device."""

    device: Device
    _host: Backend
    _stager: Stager
    _salt: int

    def sum_equal(self, staged: Updates, is_real: bool) -> Updates | None:
        bits, dtype = (2 * staged.length - 1).bit_length(), np.float64 if is_real else np.int64
        marks, totals = cupy.zeros(2**bits, np.uint32), cupy.zeros(2**bits, dtype)
        arguments = (staged, self._salt, bits, marks, totals)
        self.device.launch(variant("sum_equal", totals), staged.length, *arguments)
        keys, weights = cupy.empty(staged.length, np.uint64), cupy.empty(staged.length, dtype)
        used, table = cupy.zeros(1, np.uint32), (staged.keys, marks, totals, len(marks))
        self.device.launch("sum_equal_collect", len(marks), *table, used, keys, weights)
        length = int(self.device.download(used)[0])
        return Updates(keys[:length], weights[:length]) if length else None

    def sum_signs(self, table: Array, hashes: RowHashes, summed: Updates) -> None:
        groups = len(hashes.coefficients)
        shape = (self.device.constant(hashes.coefficients), *hashes.fold, groups, table.shape[1])
        for threads, part in _bounded(summed, groups):
            self.device.launch(variant("sum_signs", table), threads, table, shape, part)

    def sum_columns(self, sums: Array, matrix: RandomMatrix, summed: Updates) -> None:
        for threads, part in _bounded(summed, matrix.n_components):
            self.device.launch("sum_columns", threads, sums, matrix.fields, part)

    def min_hashes(self, words: Array, mix_keys: Words, staged: Updates) -> None:
        address, summed = self.device.constant(mix_keys), self.sum_equal(staged, is_real=True)
        for threads, part in _bounded(summed, len(words)) if summed else ():
            self.device.launch("min_hashes", threads, words, len(words), address, part)

    def scatter_max(self, registers: Array, mix_keys: Words, staged: Updates) -> None:
        plan = plan_scatter_max(len(registers), staged.length, self.device.limits)
        kernel = "scatter_max_shared" if plan.shared_bytes else "scatter_max_global"
        precision = len(registers).bit_length() - 1
        self.device.launch(kernel, plan, registers, precision, tuple(mix_keys[0]), staged)

    def locate(self, staged: Updates, positions: Rows) -> NDArray[np.void]:
        sums = cupy.empty(-(-staged.length // RUN_LENGTH), np.int64)
        self.device.launch("sum_runs", len(sums), staged, sums)
        before = np.concatenate([[0], np.cumsum(self.device.download(sums))])
        runs = np.searchsorted(before, positions) - 1
        wanted = np.zeros(len(positions), LOCATED)
        wanted["row"], wanted["remainder"] = runs * RUN_LENGTH, positions - before[runs]
        records = self.device.upload(wanted.view(np.int64))
        self.device.launch("locate", len(positions), staged, len(positions), records)
        return self.device.download(records).view(LOCATED)

    def count_from(self, staged: Updates, keys: Words, last_rows: Rows) -> Rows:
        watched = Watched(keys, last_rows, self._salt)
        arrays = [
            self.device.upload(a) for a in (watched.codes, watched.last_rows, watched.directory)
        ]
        fields = (*(array.data.ptr for array in arrays), watched.multiplier, watched.shift)
        totals = cupy.zeros(len(watched.codes), np.uint64)
        self.device.launch("count_from", staged.length, staged, fields, totals)
        return watched.counts(self.device.download(totals))

    def scatter_key_cells(self, cells: Array, mix_keys: Words, staged: Updates) -> None:
        shape = (self.device.constant(mix_keys), *cells.shape[:-1])
        self.device.launch("scatter_key_cells", staged.length, cells, shape, staged)

    def scatter_edge_cells(self, cells: Array, mix_keys: Words, staged: Updates) -> None:
        shape = (self.device.constant(mix_keys), *cells.shape[:-1])
        self.device.launch("scatter_edge_cells", staged.length, cells, shape, staged)

    def add_loads(self, loads: Array, staged: Updates) -> None:
        self.device.launch("add_loads", staged.length, loads, staged)

    def edge_keys(self, firsts: Array, seconds: Array) -> Array:
        if isinstance(firsts, np.ndarray) and isinstance(seconds, np.ndarray):
            return self._host.edge_keys(firsts, seconds)
        with self.device.entered(), self._stager.staged(firsts, seconds) as ends:
            edges = cupy.empty(len(firsts), np.uint64)
            self.device.launch("edge_keys", len(edges), *ends, len(edges), edges)
        return edges


def _bounded(summed: Updates, threads_per_run: int) -> Iterator[tuple[int, Updates]]:
    """Whole runs, few enough for one launch, and the threads that they need."""
    step = max(ENTRIES_PER_LAUNCH // threads_per_run // RUN_LENGTH, 1) * RUN_LENGTH
    for start in range(0, summed.length, step):
        part = Updates(summed.keys[start : start + step], summed.weights[start : start + step])
        yield threads_per_run * -(-part.length // RUN_LENGTH), part
