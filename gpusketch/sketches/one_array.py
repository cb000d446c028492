"""Sketches whose state is one array, and that one number sizes."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import proportion
from gpusketch.backends.interface import Backend
from gpusketch.formats.file import Saved
from gpusketch.sketches.key_sketch import KeySketch
from gpusketch.sketches.sizing import Size, SizeRule


class OneArraySketch(KeySketch):
    _dtype: ClassVar[type[np.generic]]
    _rule: SizeRule
    """One on the class; an instance may narrow it to its own parameters."""

    def __init__(self, size: Size, seed: int, backend: str | Backend) -> None:
        self._size = size
        super().__init__(seed, backend)
        self._state = self._backend.zeros(self._shape_for(size.count), self._dtype)

    @property
    def epsilon(self) -> float:
        """As it was asked for, or else as the size gives it at `delta`."""
        return self._rule.epsilon(self._size)

    @property
    def delta(self) -> float:
        return self._size.delta

    @property
    def nbytes(self) -> int:
        """The size of the state."""
        return int(self._state.nbytes)

    def _snapshot(self) -> NDArray[Any]:
        with self._held():
            return self._backend.to_host(self._state)

    def _table(self) -> NDArray[Any]:
        return self._snapshot()

    def _identity(self) -> dict[str, Any]:
        return {self._rule.name: self._size.count, "seed": self.seed}

    def _detach_state(self, source: Backend) -> None:
        self._state = self._backend.copy_from(source, self._state)

    def _saved(self) -> Saved:
        parameters = {**self._arguments(), "epsilon": self._size.asked_epsilon}
        return Saved(self._kind, parameters, {}, {"state": self._snapshot()})

    @classmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        arguments = dict(saved.parameters)
        epsilon, count = arguments.pop("epsilon"), arguments[cls._rule.name]
        size = cls._rule.size(count, None, arguments["delta"])
        state = saved.array("state", cls._dtype, cls._shape_for(size.count))
        make: Callable[..., Self] = cls
        sketch = make(**arguments, backend=backend)
        if epsilon is not None:
            sketch._size = replace(size, asked_epsilon=proportion("epsilon", epsilon))
        sketch._state = backend.from_host(state)
        sketch._finish_restoring(saved, state)
        return sketch

    def _finish_restoring(self, saved: Saved, state: NDArray[Any]) -> None:
        """Take the rest of what was saved, and raise ValueError for a state that cannot be."""

    @staticmethod
    @abstractmethod
    def _shape_for(count: int) -> tuple[int, ...]: ...
