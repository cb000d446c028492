"""What large groups hold: the state of a sketch each, on the back end.

A method that returns slabs leaves these as they were. Only `add` and a change alter them.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Array, Reals, Rows, Words, kind_of, slices
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.formats.versions import Saved
from gpusketch.memory import require_room
from gpusketch.primitives.combine import combine, keep_highest
from gpusketch.primitives.small_pairs import small_pairs
from gpusketch.primitives.summarise import read_summary
from gpusketch.primitives.updates import Places, Updates, read_filled
from gpusketch.sketches.base import changed, from_bytes, kind_and_state, require_compatible
from gpusketch.sketches.batch import CheckedChunk
from gpusketch.sketches.grouped.device_pairs import DevicePairs
from gpusketch.sketches.grouped.pairs import Pairs, pairs_of, summed
from gpusketch.sketches.grouped.tallies import GroupTallies
from gpusketch.sketches.kind import Change, State

_PAIR_BYTES = 16
_REMEDY = "take a smaller sketch"


class Slabs(ABC):
    length = 0

    def __init__(self, template: Any) -> None:
        self.template, (self.kind, empty) = template, kind_and_state(template)
        self.backend, self._slab_bytes = empty.backend, template.nbytes
        self.most_pairs = max(template.nbytes // _PAIR_BYTES, 1)
        """A group with more gets a slab."""

    @property
    def nbytes(self) -> int:
        return int(self.length * self._slab_bytes)

    @staticmethod
    def as_stored(keys: Words) -> Words:
        """Keys in the form that pairs hold."""
        return keys

    @staticmethod
    def as_given(keys: Words) -> Words:
        return keys

    def replaced(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def ready_for(self, updates: Updates) -> Self:
        """Able to take them."""
        return self

    def like(self, other: Self) -> Self:
        """Able to take whatever those can."""
        return self

    def gross_of(self, state: State[Any]) -> float:
        """What stands for a sketch's sum of |weight|, where only `add` would not check it."""
        return 0

    @abstractmethod
    def grown(self, length: int) -> Self: ...

    @abstractmethod
    def to(self, backend: Backend) -> Self:
        """A copy."""

    @abstractmethod
    def prepare_scatter(self, updates: Updates, places: Places) -> Change: ...

    @abstractmethod
    def add(self, other: Self, sources: NDArray[Any], targets: NDArray[Any], sign: int) -> None:
        """Both are on the host, and each is `like` the other."""

    @abstractmethod
    def only(self, slab: int) -> Self:
        """A copy of just that one."""

    @abstractmethod
    def holding(self, state: State[Any]) -> Self:
        """With just one: a sketch's state on the same back end."""

    @abstractmethod
    def sketch(self, slab: int, tallies: GroupTallies) -> Any:
        """It may share the slab's memory. The tallies are of its group alone."""

    @abstractmethod
    def answers(self, name: str, slabs: Rows, tallies: GroupTallies) -> Reals:
        """The values and their two ends, each with a row for each of those slabs."""

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]: ...

    @abstractmethod
    def restored(self, saved: Saved, length: int) -> Self: ...

    def _wrapped(self, tallies: GroupTallies, **parts: Any) -> Any:
        return changed(
            self.template,
            **parts,
            n_updates=int(tallies.rows[0]),
            n_missing=int(tallies.missing[0]),
        )


class DenseSlabs(Slabs):
    """In one array, so that a chunk goes to all of them in one launch. It may have room to
    spare."""

    field: ClassVar[str]
    joining: ClassVar[np.ufunc] = np.add

    def __init__(self, template: Any) -> None:
        super().__init__(template)
        self.array = self.kind.empty(self.backend, (0,)).arrays[self.field]

    @property
    def nbytes(self) -> int:
        return int(self.array[: self.length].nbytes)

    @abstractmethod
    def scatter(self, updates: Updates, places: Places) -> None: ...

    def state_of(self, array: Array, tallies: GroupTallies) -> dict[str, Any]:
        """The parts of one slab's `State`."""
        return {"arrays": {self.field: array}}

    def on_host(self, slabs: Rows) -> NDArray[Any]:
        if self.backend.host is self.backend:
            return np.asarray(self.array[slabs])
        rows = self.array.reshape(len(self.array), -1)
        return self.backend.to_host(rows, slabs).reshape(len(slabs), *self.array.shape[1:])

    def grown(self, length: int) -> Self:
        if length <= len(self.array):
            return self.replaced(length=length)
        shape = (max(length, len(self.array) * 9 // 8), *self.array.shape[1:])
        require_room(shape, self.array.dtype, "its large groups' state", _REMEDY)
        array = self.backend.zeros(shape, self.array.dtype)
        if self.array.size:
            self._join(array[: len(self.array)], self.array)
        return self.replaced(array=array, length=length)

    def to(self, backend: Backend) -> Self:
        array = self.array[: self.length]
        array = (
            backend.copy_from(self.backend, array)
            if array.size
            else backend.zeros(array.shape, array.dtype)
        )
        return self.replaced(template=self.template.to(backend), backend=backend, array=array)

    def prepare_scatter(self, updates: Updates, places: Places) -> Change:
        return partial(self.scatter, updates, places)

    def add(self, other: Self, sources: NDArray[Any], targets: NDArray[Any], sign: int) -> None:
        order = np.argsort(targets, kind="stable")
        for part in slices(range(len(order)), 2**24 // self._slab_bytes):
            chosen, firsts = np.unique(targets[order[part]], return_index=True)
            joined = other.array[sources[order[part]]]
            if len(chosen) < len(joined):
                joined = self.joining.reduceat(joined, firsts)
            self.array[chosen] = self.joining(self.array[chosen], joined if sign > 0 else -joined)

    def only(self, slab: int) -> Self:
        return self.replaced(
            array=self.backend.copy_from(self.backend, self.array[slab : slab + 1]), length=1
        )

    def holding(self, state: State[Any]) -> Self:
        return self.replaced(array=state.arrays[self.field][None], length=1)

    def sketch(self, slab: int, tallies: GroupTallies) -> Any:
        return self._wrapped(tallies, **self.state_of(self.array[slab], tallies))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"slabs": self.to(self.backend.host).array}

    def restored(self, saved: Saved, length: int) -> Self:
        array = saved.take_array("slabs", self.array.dtype, (length, *self.array.shape[1:]))
        most = self.kind.layout[self.field].most if self.field in self.kind.layout else np.inf
        if not (np.isfinite(array).all() and array.max(initial=0) <= most):
            raise ValueError("its slabs hold numbers that no updates could have made")
        return self.replaced(array=self.backend.from_host(array), length=length)

    def _join(self, target: Array, source: Array) -> None:
        if self.joining is np.add:
            combine(self.backend, target, source, 1)
        else:
            keep_highest(self.backend, target, source)


class SeparateSlabs(Slabs):
    """For any kind: a state of its own for each, and a chunk is first sorted by group."""

    states: tuple[State[Any], ...] = ()

    def grown(self, length: int) -> Self:
        require_room((length, self._slab_bytes), np.uint8, "its large groups' state", _REMEDY)
        fresh = (self.kind.empty(self.backend) for _ in range(self.length, length))
        return self.replaced(states=(*self.states, *fresh), length=length)

    def to(self, backend: Backend) -> Self:
        states = tuple(self.kind.copied(state, backend) for state in self.states)
        return self.replaced(template=self.template.to(backend), backend=backend, states=states)

    def prepare_scatter(self, updates: Updates, places: Places) -> Change:
        changes = []
        for slab, own in self._by_slab(updates, places):
            summary, state = read_summary(self.backend, own.weights), self.states[slab]
            self.kind.make_room(state, summary.total)
            chunk = CheckedChunk(own._replace(summary=summary), summary, 0, 0, list)
            changes.append(self.kind.prepare_update(state, chunk))

        def change() -> None:
            for each in changes:
                each()

        return change

    def _by_slab(self, updates: Updates, places: Places) -> Iterator[tuple[int, Updates]]:
        """Summed, and on the back end."""
        backend, kind = self.backend, self.kind
        if isinstance(backend, DeviceBackend):
            for found in DevicePairs.of_rows(backend, updates, places, sums_reals(kind, updates)):
                yield from found.by_group(backend, self.length)
            return
        pairs = summed([gathered(kind, backend, updates, places)], self.length, backend)
        for slab in np.unique(pairs.groups).tolist():
            yield slab, Updates(*pairs.of_group(slab)[1:3])

    def add(self, other: Self, sources: NDArray[Any], targets: NDArray[Any], sign: int) -> None:
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            self.kind.prepare_merge(self.states[target], other.states[source], sign)()

    def only(self, slab: int) -> Self:
        return self.holding(self.kind.copied(self.states[slab], self.backend))

    def holding(self, state: State[Any]) -> Self:
        return self.replaced(states=(state,), length=1)

    def sketch(self, slab: int, tallies: GroupTallies) -> Any:
        return self._wrapped(
            tallies, arrays=self.states[slab].arrays, ledger=self.states[slab].ledger
        )

    def answers(self, name: str, slabs: Rows, tallies: GroupTallies) -> Reals:
        found = [
            getattr(self.sketch(slab, tallies.at([place])), name)()
            for place, slab in enumerate(slabs)
        ]
        return np.transpose([(each.value, each.lower, each.upper) for each in found])

    def arrays(self) -> dict[str, NDArray[Any]]:
        parts = [changed(self.template, **vars(state)).to_bytes() for state in self.states]
        ends = np.cumsum([0, *map(len, parts)])
        return {"slabs": np.frombuffer(b"".join(parts), np.uint8), "slab_ends": ends}

    def restored(self, saved: Saved, length: int) -> Self:
        ends, data = (
            saved.take_array("slab_ends", np.int64, (length + 1,)),
            saved.arrays.pop("slabs").tobytes(),
        )
        sketches = [from_bytes(data[start:end], self.backend) for start, end in pairwise(ends)]
        for sketch in sketches:
            require_compatible(self.template, sketch)
        return self.replaced(
            states=tuple(kind_and_state(each)[1] for each in sketches), length=length
        )


def has_real_weights(updates: Updates) -> bool:
    weights = updates.weights
    return isinstance(weights, float) or (
        not isinstance(weights, int) and kind_of(weights.dtype) == "f"
    )


def sums_reals(kind: Any, updates: Updates) -> bool:
    """A kind that cannot delete takes weights of any size, and floats do not wrap to 0."""
    return bool(kind.deleting_kind) or has_real_weights(updates)


def gathered(kind: Any, backend: Backend, updates: Updates, places: Places) -> Pairs:
    """The rows that have a place, on the host."""
    found = small_pairs(backend, updates, places, sums_reals(kind, updates))
    return pairs_of(kind, *read_filled(backend, *found))
