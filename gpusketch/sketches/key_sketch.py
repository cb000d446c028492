"""The one way in for streams of keys."""

from typing import Any, Self

from gpusketch.inputs.columns import side_by_side
from gpusketch.sketches.base import Sketch
from gpusketch.sketches.pending import MOST_SINGLES, ShortBatch, is_plain, short_batch


class KeySketch(Sketch):
    """A sketch of a stream of keys; that is, any but `GraphSketch`."""

    def update(self, keys: Any, weights: Any = None) -> Self:
        """Add a batch: each key's count changes by its weight. It returns the sketch.

        `keys` is a list, a NumPy, pandas, Polars, Arrow, CuPy or PyTorch vector, a frame (one
        composite key a row), or a single key. `weights` is a vector as long, or one number for
        all; the default is 1.

        A batch that is refused leaves the sketch as it was. After Ctrl-C the sketch holds the
        batch's first rows, and `n_updates` says how many.
        """
        types, backend = self._kind.reader.waiting_types, self._state.backend
        if weights is None and type(keys) in types and is_plain(keys) and self._add_single(keys):
            return self
        short = short_batch(keys, weights, types, self._rule, backend)
        if short is None or not self._postpone(short):
            self._update({"keys": keys}, weights)
        return self

    def _add_single(self, key: Any) -> bool:
        """Single keys share one waiting batch, so most calls only append to a list."""
        with self._guard.lock:
            singles = self._pending.singles
            if singles is not None and len(singles) < MOST_SINGLES and not self._guard.is_torn:
                singles.append(key)
                return True
            batch = ShortBatch((list, int), [key], 1, MOST_SINGLES)
            if self._state.backend.short_rows < MOST_SINGLES or not self._postpone(
                batch, MOST_SINGLES - 1
            ):
                return False
            self._pending.singles = batch.keys
        return True

    def _update_columns(self, keys: list[Any], weights: Any) -> None:
        self.update(keys[0] if len(keys) == 1 else side_by_side(keys), weights)
