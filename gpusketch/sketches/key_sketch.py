"""The one way in for streams of keys."""

from typing import Any, Self

from gpusketch.inputs.columns import side_by_side
from gpusketch.sketches.base import Sketch
from gpusketch.sketches.pending import short_batch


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
        short = short_batch(keys, weights, self._rule, self._state.backend)
        if short is None or not self._postpone(short):
            self._update({"keys": keys}, weights)
        return self

    def _update_columns(self, keys: list[Any], weights: Any) -> None:
        self.update(keys[0] if len(keys) == 1 else side_by_side(keys), weights)
