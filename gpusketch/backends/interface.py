"""What a back end offers. It knows arrays, not sketches, and it validates nothing."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.arrays import Array, Rows, Triplets, Words
from gpusketch.backends.cells import modulus_of
from gpusketch.inputs.weights import WeightSummary
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import RowHashes

HEAVY_KEY = np.dtype([("key", np.uint64), ("total", np.float64), ("first_row", np.int64)])
LOCATED = np.dtype([("key", np.uint64), ("row", np.int64), ("remainder", np.int64)])
RUN_LENGTH = 256
ROW_BITS = 24
"""No chunk has more than 2^ROW_BITS rows, so that a row fits in the low bits of a rank."""


class Updates(NamedTuple):
    """One chunk, never empty. Until it is staged, each array is on the host or the device."""

    keys: Array
    """Integers of any width, which stand for their value mod 2^64."""
    weights: Array = 1
    """An array, or one int or float for all rows."""
    missing: Array | None = None
    """Rows to skip, whatever their key and weight."""
    summary: WeightSummary | None = None
    """Lets a back end choose narrower counters."""

    @property
    def length(self) -> int:
        return len(self.weights if self.keys is None else self.keys)

    @property
    def columns(self) -> tuple[Array, Array | None, Array | None]:
        """Keys, weights and mask, with None for each that is no array."""
        is_constant = isinstance(self.weights, int | float)
        return self.keys, None if is_constant else self.weights, self.missing

    def first(self, length: int) -> "Updates":
        keys, weights, missing = (c if c is None else c[:length] for c in self.columns)
        return Updates(keys, self.weights if weights is None else weights, missing)

    @property
    def constant_weight(self) -> tuple[int, float]:
        """The one weight of all rows, for an integer and for a float table; else zeros."""
        if isinstance(self.weights, int):
            return self.weights, float(self.weights)
        return 0, self.weights if isinstance(self.weights, float) else 0.0


class Multiplier(NamedTuple):
    """Some columns of a random matrix, in the form that a back end multiplies by fastest."""

    add: Callable[[Array, Array], None]
    """add(points, sums): sums += points @ tile. Points are real numbers of any type and layout, on
    the host or on the back end; sums are contiguous."""
    nbytes: int


class Backend(ABC):
    name: str
    description: str
    """For a bug report."""
    chunk_rows: int
    """The most updates to hand over at once. It bounds the working memory."""
    short_rows: int = 2**14
    """Batches up to this long may wait for others. It is at most `chunk_rows`."""
    block_cells: int = 2**24
    """The same for the numbers in a block of points or of sums. A tile gets half as many."""

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array: ...

    @abstractmethod
    def from_host(self, array: NDArray[Any]) -> Array:
        """A copy."""

    @abstractmethod
    def to_host(self, array: Array) -> NDArray[Any]:
        """A copy, made after all earlier work. It also takes strided vectors and host arrays."""

    @abstractmethod
    def combine(self, target: Array, source: Array, sign: int) -> None:
        """target += sign * source, for sign +-1. An int64 target has an int64 source."""

    @abstractmethod
    def keep_highest(self, target: Array, source: Array) -> None:
        """target = max(target, source), for uint8 or uint64."""

    @abstractmethod
    def combine_modulo(self, target: Array, source: Array, sign: int) -> None:
        """`combine` for cells."""

    def cells_from(self, source: "Backend", cells: Array) -> Array:
        """`copy_from` for cells, whose words a GPU does not reduce and the host does."""
        if source is not self and isinstance(source, DeviceBackend):
            words = source.to_host(cells)
            words %= modulus_of(words)
            return self.from_host(words)
        return self.copy_from(source, cells)

    @abstractmethod
    def copy_from(self, source: "Backend", array: Array) -> Array:
        """A copy here of a contiguous array that lives on `source`."""

    @abstractmethod
    def as_whole(self, weights: Array) -> Array:
        """Floats as int64, where they are. One that is not whole becomes anything."""

    @abstractmethod
    def edge_keys(self, firsts: Array, seconds: Array) -> Array:
        """The lesser of each pair times 2^32, plus the greater."""

    @abstractmethod
    def stage(self, updates: Updates) -> AbstractContextManager[Updates]:
        """The updates where and how the primitives below need them, until the context ends."""

    @abstractmethod
    def wait(self) -> None:
        """Return when all work is done and the caller may reuse its buffers."""

    @abstractmethod
    def hash_text(self, data: NDArray[np.uint8], starts: NDArray[Any], ends: NDArray[Any]) -> Words:
        """The fingerprint of each ``data[start:end]``."""

    @abstractmethod
    def summarise(self, weights: Array, missing: Array | None) -> WeightSummary:
        """Of weights that are not staged. If one is not finite, neither is the total."""

    @abstractmethod
    def scatter_signed(self, table: Array, hashes: RowHashes, staged: Updates) -> None:
        """table[row, bucket(key)] += sign(key) * weight, in every row."""

    @abstractmethod
    def gather_signed(self, table: Array, hashes: RowHashes, staged: Updates) -> NDArray[Any]:
        """sign(key) * table[row, bucket(key)], as a depth x keys array on the host."""

    @abstractmethod
    def heaviest(self, staged: Updates, count: int, floor: float = 0.0) -> NDArray[np.void]:
        """HEAVY_KEY records, in any order, of the `count` keys with the largest sum of |weight|.

        Sums are compared without their last ROW_BITS bits, and ties go to the key that came first.
        Keys whose sum is at most `floor` may be left out.
        """

    @abstractmethod
    def sum_equal(self, staged: Updates, is_real: bool) -> Updates | None:
        """Summed updates: uint64 keys with float64 or int64 weights, none 0; or None for none.

        Equal keys become one, except that floats of opposite signs stay apart. So summing never
        cancels, and the sizes of the results still bound the rounding.
        """

    @abstractmethod
    def sum_signs(self, table: Array, hashes: RowHashes, summed: Updates) -> None:
        """Every counter += sign * weight, with the sign from its own bit of its group's hash."""

    @abstractmethod
    def sum_columns(self, sums: Array, matrix: RandomMatrix, summed: Updates) -> None:
        """sums[0] += weight * the key's column, and sums[1] += the size of that, for a stable law.

        Each run of RUN_LENGTH keys is summed apart, which shortens the chains of roundings.
        """

    @abstractmethod
    def min_hashes(self, words: Array, mix_keys: Words, staged: Updates) -> None:
        """Raises each word to what its own mixer makes of each key whose weight is not 0."""

    @abstractmethod
    def scatter_max(self, registers: Array, mix_keys: Words, staged: Updates) -> None:
        """HyperLogLog's update, for the keys whose weight is not 0. One for all is not 0."""

    @abstractmethod
    def locate(self, staged: Updates, positions: Rows) -> NDArray[np.void]:
        """LOCATED records for ascending positions in the chunk's weight, which count from 1."""

    @abstractmethod
    def count_from(self, staged: Updates, keys: Words, last_rows: Rows) -> Rows:
        """Each key's weight in the rows after its `last_row`, which may be -1."""

    @abstractmethod
    def scatter_key_cells(self, cells: Array, mix_keys: Words, staged: Updates) -> None:
        """Adds each key to one of levels x width cells."""

    @abstractmethod
    def scatter_edge_cells(self, cells: Array, mix_keys: Words, staged: Updates) -> None:
        """Adds each edge that is no loop to a cell of both ends, in rounds x vertices x levels."""

    @abstractmethod
    def add_loads(self, loads: Array, staged: Updates) -> None:
        """Adds the |weight| of each edge that is no loop to both ends."""

    @abstractmethod
    def tile(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Array:
        """Those columns, each as a row: made in float64, and rounded to `dtype`."""

    @abstractmethod
    def multiplier(self, matrix: RandomMatrix, columns: range, dtype: DTypeLike) -> Multiplier: ...

    @abstractmethod
    def project_sparse(self, matrix: RandomMatrix, triplets: Triplets, sums: Array) -> None:
        """sums[row] += value * the key's column. The triplets are on the host or the back end."""

    @abstractmethod
    def first_not_finite(self, block: Array) -> int | None:
        """Its place in a 2-D array of floats, counted row by row."""


class Canonical(NamedTuple):
    bits: Array
    missing: Array | None
    n_missing: int
    first_refused: int | None


class DeviceBackend(Backend):
    """A back end with memory of its own, where the caller's data may already be."""

    rows_to_fill: int
    """A chunk this long keeps the whole device busy."""

    @abstractmethod
    def kernels_not_run(self) -> list[str]: ...

    @abstractmethod
    def adopt(self, data: Any) -> Array:
        """A view of the caller's device array. Our later work follows the caller's earlier work."""

    @abstractmethod
    def canonical(self, keys: Array) -> Canonical:
        """The key rules, for a vector of numbers on the device."""

    @abstractmethod
    def keys_at(self, keys: Array, rows: Rows) -> NDArray[Any]:
        """Those rows of a device vector, on the host."""

    @abstractmethod
    def callers_zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """An array for the caller to keep, so one that belongs to the caller's stream."""

    @abstractmethod
    def copy_points(self, source: Array, target: Array, accumulate: bool) -> None:
        """target = source, or += it, for 2-D arrays of any layout. `source` may be on the host."""

    @abstractmethod
    def expand(self, starts: Array, length: int) -> Array:
        """For each of a compressed sparse matrix's `length` entries, the run that holds it."""
