"""The one way in for streams of keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError
from gpusketch.sketches.base import Sketch
from gpusketch.sketches.batch import Batch
from gpusketch.sketches.inputs import open_keys
from gpusketch.sketches.pending import Pending, ShortBatch, short_batch

_MOST_PENDING_ROWS = 2**17
_MOST_PENDING_BATCHES = 2**11


class KeySketch(Sketch):
    """A sketch of a stream of keys; that is, any but `GraphSketch`."""

    def __init__(self, seed: int, backend: str | Backend) -> None:
        super().__init__(seed, backend)
        self._pending = Pending()

    @property
    def n_updates(self) -> int:
        """The rows seen, the missing among them. Tallies add under ``-`` as under ``+``."""
        with self._guard.lock:
            return self._n_updates + sum(len(batch.keys) for batch in self._pending)

    def update(self, keys: Any, weights: Any = None) -> None:
        """Add a batch: each key's count changes by its weight.

        `keys` is a list, a NumPy, pandas, Polars, Arrow, CuPy or PyTorch vector, a frame (one
        composite key a row), or a single key. `weights` is a vector as long, or one number for
        all; the default is 1.

        A batch that is refused leaves the sketch as it was. After Ctrl-C the sketch holds the
        batch's first rows, and `n_updates` says how many.
        """
        short = short_batch(keys, weights, self._weight_rule, self._backend)
        if short is None or not self._postpone(short):
            batch = self._batch(keys, weights)
            with self._held():
                self._apply(batch)

    def to(self, backend: str | Backend) -> Self:
        """A copy that lives on `backend`."""
        twin = super().to(backend)
        twin._pending = Pending()
        return twin

    def _batch(self, keys: Any, weights: Any) -> Batch:
        return Batch(open_keys(keys, self._backend), weights, self._weight_rule, self._backend)

    def _postpone(self, batch: ShortBatch) -> bool:
        with self._guard:
            pending = self._pending
            # They must stay one chunk, so that they are applied all or none.
            if pending and (
                pending[0].form != batch.form
                or len(pending) >= _MOST_PENDING_BATCHES
                or pending.rows + len(batch.keys)
                > min(_MOST_PENDING_ROWS, self._backend.chunk_rows)
            ):
                self._catch_up()
            try:
                self._make_room(self._pending.total + batch.total)
            except CounterOverflowError:
                return False  # By itself, after the others, it may still fit.
            self._pending.add(batch)
        return True

    @contextmanager
    def _held(self) -> Iterator[None]:
        with self._guard:
            self._catch_up()
            yield

    def _catch_up(self) -> None:
        def forget() -> None:
            self._pending = Pending()

        if self._pending:
            self._apply(self._batch(*self._pending.joined()), forget)

    def _prepare(self, batch: Batch) -> None:
        self._make_room(batch.total)

    def _make_room(self, total: int | float) -> None:
        """Refuse weights whose sizes sum to `total`, or get ready for them."""
