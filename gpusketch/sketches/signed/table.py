"""What CountSketch and AMSSketch share: a table of signed sums, and F2 from its rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.interface import Backend
from gpusketch.estimate import Estimate
from gpusketch.formats.file import Saved
from gpusketch.sketches.key_sketch import KeySketch
from gpusketch.sketches.signed.counters import Counters, is_in_range
from gpusketch.sketches.signed.second_moment import SignedRows
from gpusketch.sketches.signed.table_size import TableSize


class SignedTableSketch(KeySketch):
    """Its table is int64, or float64 once a float has been added."""

    _averages_rows: ClassVar[bool] = False

    def __init__(self, size: TableSize, seed: int, backend: str | Backend) -> None:
        self._size = size
        super().__init__(seed, backend)
        zeros = self._backend.zeros((self.depth, self.width), np.int64)
        self._counters = Counters(self._backend, zeros)

    @property
    def width(self) -> int:
        return self._size.width

    @property
    def depth(self) -> int:
        return self._size.depth

    @property
    def epsilon(self) -> float:
        """As it was asked for, or else as the shape gives it at `delta`."""
        return self._size.epsilon

    @property
    def delta(self) -> float:
        return self._size.delta

    @property
    def nbytes(self) -> int:
        """The size of the table."""
        return 8 * self.depth * self.width

    def f2(self) -> Estimate[float]:
        """The sum of the squares of the keys' totals: the size of the stream's self-join."""
        return self._rows().f2()

    def norm(self) -> Estimate[float]:
        """The l_2 norm of the keys' totals, the root of F2."""
        return self._rows().norm()

    def inner(self, other: Self) -> Estimate[float]:
        """The sum over keys of the product of their two totals: the size of the streams' join.

        The error is a share of the product of the two norms, so the interval is wide for a small
        join of large tables.
        """
        self._require_compatible(other)
        return self._rows().inner(other._rows())

    def distance(self, other: Self) -> Estimate[float]:
        """The l_2 distance between the two streams' totals."""
        self._require_compatible(other)
        return self._rows().minus(other._rows()).norm()

    def _rows(self) -> SignedRows:
        divisor = self.width if self._averages_rows else 1
        with self._held():
            return SignedRows(
                self._counters.to_host(), self._counters.rounding, self.delta, divisor
            )

    def _table(self) -> NDArray[Any]:
        return self._rows().table

    def _make_room(self, total: int | float) -> None:
        self._counters.make_room(total)

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        self._counters.make_room_for(other._counters, sign)
        return partial(self._counters.combine, other._counters, sign)

    def _identity(self) -> dict[str, Any]:
        return {"width": self.width, "depth": self.depth, "seed": self.seed}

    def _has_state_of(self, other: Self) -> bool:
        mine, theirs = self.table, other.table
        # NumPy compares an int64 with a float64 after rounding it; Python does not.
        exact = None if mine.dtype == theirs.dtype else object
        return np.array_equal(np.asarray(mine, exact), np.asarray(theirs, exact))

    def _detach_state(self, source: Backend) -> None:
        self._counters = self._counters.copy(self._backend)

    def _saved(self) -> Saved:
        parameters = {**self._arguments(), "epsilon": self._size.asked_epsilon}
        rounding = np.array([self._counters.rounding])
        return Saved(self._kind, parameters, {}, {"table": self._table(), "rounding": rounding})

    @classmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        table, rounding = saved.arrays["table"], saved.array("rounding", np.float64, (1,)).item()
        arguments = dict(saved.parameters)
        epsilon = arguments.pop("epsilon")
        if table.shape != (arguments["depth"], arguments["width"]):
            raise ValueError(f"its table has shape {table.shape}, not the stated one")
        if not (is_in_range(table) and rounding >= 0):
            raise ValueError("its table holds numbers that no updates could have made")
        sketch = cls(**arguments, backend=backend)
        sketch._size = sketch._size.asked_with(epsilon)
        sketch._counters = Counters.from_host(table, rounding, backend)
        return sketch
