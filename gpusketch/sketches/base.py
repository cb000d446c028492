"""What all sketches do alike: take batches, combine, move between back ends, save and load."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.backends import resolve
from gpusketch.backends.interface import Backend
from gpusketch.errors import (
    FileFormatError,
    IncompatibleSketchError,
    InvalidTypeError,
    SketchError,
    brief,
    type_name,
)
from gpusketch.formats import file as files
from gpusketch.formats.file import Saved
from gpusketch.formats.paths import PathLike, write_atomically
from gpusketch.inputs.weights import WeightRule
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import MAX_SEED
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.guard import Guard

_KINDS: dict[str, type["Sketch"]] = {}
_MOST_ROWS = 2**128


class Sketch(ABC):
    """A small summary of a stream of ``(key, weight)`` updates. Threads may share one."""

    _kind: ClassVar[str]
    _weight_rule: ClassVar[WeightRule]
    _needs_whole_weights: ClassVar[bool] = False
    _deleting_kind: ClassVar[str | None] = None
    """If this kind cannot delete, one that can."""
    __array_ufunc__ = None  # `array + sketch` is an error, not an array of errors.

    def __init_subclass__(cls, *, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind = kind
            cls._weight_rule = WeightRule(kind, cls._needs_whole_weights, cls._deleting_kind)
            _KINDS[kind] = cls

    def __init__(self, seed: int, backend: str | Backend) -> None:
        self._seed = whole_number("seed", seed, 0, MAX_SEED)
        self._backend = resolve(backend)
        self._guard = Guard()
        self._n_updates = self._n_missing = 0

    @property
    def seed(self) -> int:
        """Fixes the hashes. Only sketches of one seed combine."""
        return self._seed

    @property
    def backend(self) -> str:
        """Where the sketch lives: "cuda", "cuda:N", "cpu" or "numpy"."""
        return self._backend.name

    @property
    def n_updates(self) -> int:
        """The rows seen, the missing among them. Tallies add under ``-`` as under ``+``."""
        return self._n_updates

    @property
    def n_missing(self) -> int:
        """The rows that were skipped because their key was missing."""
        return self._n_missing

    @property
    @abstractmethod
    def delta(self) -> float: ...

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @property
    def table(self) -> NDArray[Any]:
        """A read-only snapshot of the counters, registers or cells."""
        table = self._table()
        table.flags.writeable = False
        return table

    def merge(self, other: Self) -> None:
        """Add another sketch's stream to this one, in place. It may live on any back end."""
        self._absorb(other, 1)

    def __iadd__(self, other: Self) -> Self:
        return self._absorb(other, 1)

    def __isub__(self, other: Self) -> Self:
        return self._absorb(other, -1)

    def __add__(self, other: Self) -> Self:
        self._require_combinable(other, 1)
        return self.copy()._absorb(other, 1)

    def __sub__(self, other: Self) -> Self:
        self._require_combinable(other, -1)
        return self.copy()._absorb(other, -1)

    def __radd__(self, other: int) -> Self:
        """Lets ``sum(sketches)`` start from 0."""
        if type(other) is not int or other != 0:
            raise _not_a_sketch(self, other)
        return self.copy()

    def __eq__(self, other: object) -> bool:
        """Kind, shape, seed and state; not the back end, the tallies or tracked candidates."""
        if not isinstance(other, Sketch):
            return NotImplemented
        same_form = self._kind == other._kind and self._identity() == other._identity()
        return same_form and self._has_state_of(other)

    def __repr__(self) -> str:
        arguments = {**self._arguments(), "backend": self.backend}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"

    def copy(self) -> Self:
        return self.to(self._backend)

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def to(self, backend: str | Backend) -> Self:
        """A copy that lives on `backend`."""
        target = resolve(backend)
        with self._held():
            twin = object.__new__(type(self))
            vars(twin).update(vars(self), _backend=target, _guard=Guard())
            twin._detach_state(self._backend)
        return twin

    def to_bytes(self) -> bytes:
        """The sketch in the file format, for `from_bytes`."""
        with self._held():
            saved = self._saved()
            saved.scalars.update(n_updates=self._n_updates, n_missing=self._n_missing)
        return files.encode(saved)

    def save(self, path: PathLike) -> None:
        """Write a file for `load`. Whatever happens, `path` holds the old file or the new one."""
        write_atomically(path, self.to_bytes())

    def __reduce__(self) -> tuple[Callable[[bytes], "Sketch"], tuple[bytes]]:
        return from_bytes, (self.to_bytes(),)

    def _held(self) -> AbstractContextManager[None]:
        """Exclusive use of a sketch that is whole and up to date."""
        return self._guard

    def _apply(self, batch: Batch, on_change: Callable[[], None] = lambda: None) -> None:
        self._prepare(batch)
        try:
            for chunk in batch.chunks():
                with self._backend.stage(chunk.updates) as staged:
                    apply = self._plan(batch, chunk, staged)
                    with self._guard.changing():
                        apply()
                        on_change()
                        self._n_updates += staged.length
                        self._n_missing += chunk.keys.n_missing
        finally:
            with self._guard.changing():
                self._backend.wait()

    def _absorb(self, other: Self, sign: int) -> Self:
        self._require_combinable(other, sign)
        operand = other.to(self._backend)  # A copy, so that two locks are never held.
        with self._held():
            apply = self._plan_merge(operand, sign)
            with self._guard.changing():
                apply()
                self._backend.wait()
                self._n_updates += operand._n_updates
                self._n_missing += operand._n_missing
        return self

    def _require_combinable(self, other: object, sign: int) -> None:
        if sign < 0 and self._deleting_kind:
            raise InvalidTypeError(
                f"{self._kind} cannot delete, and so cannot subtract; use {self._deleting_kind}"
            )
        self._require_compatible(other)

    def _require_compatible(self, other: object) -> None:
        if not isinstance(other, Sketch):
            raise _not_a_sketch(self, other)
        if other._kind != self._kind:
            differences = [f"kind ({self._kind} and {other._kind})"]
        else:
            theirs = other._identity()
            differences = [
                f"{name} ({mine} and {theirs[name]})"
                for name, mine in self._identity().items()
                if mine != theirs[name]
            ]
        if differences:
            raise IncompatibleSketchError(
                f"the sketches differ in {' and '.join(differences)}; "
                "make both with the same arguments"
            )

    # A change comes in two steps. A `_plan` may refuse or fail, and changes nothing. The function
    # that it returns makes the change, and if that fails the sketch refuses further use.

    @abstractmethod
    def _prepare(self, batch: Batch) -> None:
        """Refuse a batch that the state cannot take, or get ready for it."""

    @abstractmethod
    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]: ...

    @abstractmethod
    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        """`other` is a private copy on the same back end."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """The parameters that must match for two sketches to combine."""

    def _arguments(self) -> dict[str, Any]:
        """Those that make an empty sketch like this one."""
        return {**self._identity(), "delta": self.delta}

    @abstractmethod
    def _table(self) -> NDArray[Any]: ...

    def _has_state_of(self, other: Any) -> bool:
        return np.array_equal(self._table(), other._table(), equal_nan=True)

    @abstractmethod
    def _detach_state(self, source: Backend) -> None:
        """Replace the state, still shared with a sketch on `source`, by a copy on this back end."""

    @abstractmethod
    def _saved(self) -> Saved: ...

    @classmethod
    @abstractmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        """Raises KeyError, TypeError or ValueError for contents that no sketch could have had."""


def load(path: PathLike, backend: str | Backend = "auto") -> Any:
    """Open a file that `save` wrote, as a sketch of the kind that was saved. It runs no code."""
    return _rebuild(files.read(path), str(path), backend)


def from_bytes(data: bytes | bytearray | memoryview, backend: str | Backend = "auto") -> Any:
    """Rebuild a sketch from `to_bytes`."""
    # Pickles name this function by its module, so it must stay importable from here.
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InvalidTypeError(f"expected bytes, not {type_name(data)}; for a path use load")
    return _rebuild(files.decode(bytes(data), "the data"), "the data", backend)


def _rebuild(saved: Saved, source: str, backend: str | Backend) -> Sketch:
    if saved.kind not in _KINDS:
        raise FileFormatError(
            f"{source} holds a sketch of the unknown kind {brief(saved.kind)}; upgrade gpusketch"
        )
    target = resolve(backend)
    try:
        sketch = _KINDS[saved.kind]._restore(saved, target)
        if not sketch._arguments().keys() <= saved.parameters.keys():
            raise ValueError("it lacks a parameter")  # Whose default would pass for it.
        sketch._n_updates = whole_number("n_updates", saved.scalars["n_updates"], 0, _MOST_ROWS)
        sketch._n_missing = whole_number(
            "n_missing", saved.scalars["n_missing"], 0, sketch._n_updates
        )
    except KeyError as error:
        raise files.damaged(source, f"it lacks {error}") from error
    except (TypeError, ValueError, ArithmeticError, IndexError, RecursionError) as error:
        raise files.damaged(source, str(error)) from error
    return sketch


def _not_a_sketch(sketch: Sketch, other: object) -> SketchError:
    return InvalidTypeError(
        f"a {sketch._kind} combines with another {sketch._kind}, not with {type_name(other)}; "
        "to add keys, call update"
    )
