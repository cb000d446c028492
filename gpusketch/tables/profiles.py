"""`profile` and `Profile`: every column of a table, summarised in one pass."""

import warnings
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import asdict
from functools import partial
from typing import Any, Self, cast

from gpusketch.backends import resolve
from gpusketch.backends.interface import Backend
from gpusketch.errors import (
    IncompatibleSketchError,
    InvalidTypeError,
    InvalidValueError,
    SketchWarning,
    brief,
    type_name,
    warn,
)
from gpusketch.estimate import Estimate
from gpusketch.formats.versions import Saved
from gpusketch.readers.columns import named_apart
from gpusketch.readers.files import Files
from gpusketch.readers.numerals import Numerals
from gpusketch.sketches.container import Container
from gpusketch.sketches.guard import overlapping
from gpusketch.sketches.kind import Change
from gpusketch.sources import Columns, locating, several
from gpusketch.tables import profile_views
from gpusketch.tables.drift import Drift
from gpusketch.tables.profile_state import Parameters, ProfileState
from gpusketch.tables.reading import arrow_pieces, as_table_source

_ROWS_AT_ONCE = 2**20


def profile(
    source: Any,
    *,
    columns: Any = None,
    top: int = 10,
    epsilon: float | None = None,
    delta: float = 0.01,
    seed: int = 0,
    backend: str | Backend = "auto",
) -> "Profile":
    """Summarise every column of a table, in one pass and in memory that does not grow with it.

    `source` is a path, a folder or a glob; what `read_batches` gives, for files that need options;
    a frame, a table or a dict of columns; an Arrow stream; or an iterable of batches. The other
    arguments are those of `Profile`.

    >>> found = profile({"id": range(1000), "land": ["NO", "DE", "DE", None] * 250}).to_dict()
    >>> print(found["id"]["median"], found["land"]["distinct"], found["land"]["top"][0]["key"])
    499 (exact) 2 (exact) DE
    """
    empty = Profile(columns, top=top, epsilon=epsilon, delta=delta, seed=seed, backend=backend)
    return empty.update_from(source)


class Profile(Container[ProfileState]):
    """For each column: its type, missing values, distinct count, quantiles and top keys.

    `profile` makes one. Profiles of parts of a table add up to that of the whole. A profile holds
    up to 4,096 of each column's values in the clear, and so does its file.

    Args:
        columns: The names of those to read. By default it reads all, and leaves out with a warning
            any that cannot be keys.
        top: How many heavy keys to give for each column.
        epsilon: The relative error of distinct counts and of F2.
        delta: The probability that one of their intervals misses. Quantiles' intervals are certain.
        seed: Fixes the hashes. Only profiles of one seed add up.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _noun = "profile"

    def __init__(
        self,
        columns: Any = None,
        *,
        top: int = 10,
        epsilon: float | None = None,
        delta: float = 0.01,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        names = None if columns is None else several(columns)
        if names == ():
            raise InvalidValueError("columns is empty; name at least one, or pass None for all")
        parameters = Parameters.checked(top, epsilon, delta, seed)
        self._hold(ProfileState(parameters, resolve(backend), names))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that have been profiled."""
        return tuple(self._state.columns)

    @property
    def skipped(self) -> dict[str, str]:
        """For each column that was left out, the reason."""
        return dict(self._state.skipped)

    @property
    def nbytes(self) -> int:
        """The size of all columns' sketches, in bytes."""
        return self._state.nbytes

    def update_from(self, source: Any) -> Self:
        """Add all the rows of a source, or after an error none of them. It returns the profile."""
        own = self._state
        part = ProfileState(own.parameters, own.backend, own.wanted)
        source = as_table_source(source)
        decimal = None
        if isinstance(source, Files):
            source = source.with_options(expands_columns=True, keeps_dictionaries=True)
            decimal = source.options.decimal
        # Columns are profiled side by side, so that one's Python runs during another's kernels.
        with overlapping(), ThreadPoolExecutor(own.backend.threads) as workers:
            for piece in arrow_pieces(source, self._columns_for(), _ROWS_AT_ONCE, "Profiling"):
                _take(part, piece, decimal, workers)
        for name, cause in list(part.skipped.items())[:1]:
            others = f" (so are {brief(list(part.skipped)[1:])})" if len(part.skipped) > 1 else ""
            say = source.warn if isinstance(source, Files) else warn
            say(f"column {name!r} cannot be keys, and is left out{others}: {cause}")
        with self._guard:
            self._commit(self._prepare_merge(part, 1))
        return self

    def _columns_for(self) -> Columns:
        return Columns(self._state.wanted)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """For each column, the answers that the command's JSON has, with `Estimate`s in it.

        The quantiles of times and durations are in seconds, and those of times count from 1970 in
        UTC. Where no key stands out, `top` has only some of the heaviest, as their intervals show.
        """
        with warnings.catch_warnings(action="ignore", category=SketchWarning):
            return self._ask(ProfileState.summaries)

    def to_arrow(self) -> Any:
        """An Arrow table with a row for each column, and the bounds of each estimate.

        Numbers and times have `least`, `median`, `p99` and `greatest` as floats, which for times
        are seconds. `least_text` and `greatest_text` are exact, and for columns of any type.
        """
        with self._guard:
            return profile_views.as_arrow(self._state, self.to_dict())

    def quantile(self, column: str, q: Any) -> Estimate[Any]:
        """One column's quantile at a share, or at an array of them. For times it is in seconds."""
        with self._guard:
            found = self._state.columns.get(column)
            if found is None or not found.has_quantiles:
                having = [name for name, each in self._state.columns.items() if each.has_quantiles]
                raise InvalidValueError(f"{brief(column)} has no quantiles; only {having} have")
            return found.quantile(q)

    def compare(self, earlier: "Profile") -> Drift:
        """How each column has moved since an earlier profile, which may have other arguments."""
        if not isinstance(earlier, Profile):
            raise InvalidTypeError(
                f"a profile is compared with a Profile, not with {type_name(earlier)}; pass it to "
                "gpusketch.profile first, or its path to gpusketch.load"
            )
        host = self._state.backend.host
        return Drift(self._snapshot(host), earlier._snapshot(host))

    def __eq__(self, other: object) -> bool:
        """Whether two profiles have the same arguments, and the same summary of each column."""
        if not isinstance(other, Profile):
            return NotImplemented
        host = self._state.backend.host
        return self._snapshot(host).equals(other._snapshot(host))

    def __str__(self) -> str:
        return "\n".join(profile_views.as_lines(self._state.n_updates, self.to_dict()))

    def __repr__(self) -> str:
        return f"<Profile of {self.n_updates:,} rows and {len(self.columns):,} columns>"

    def _repr_html_(self) -> str:
        with self._guard:
            return profile_views.as_html(self._state, self.to_dict())

    def _require_combinable(self, other: object, sign: int) -> None:
        if not isinstance(other, Profile):
            raise InvalidTypeError(
                f"a Profile combines with another Profile, not with {type_name(other)}; to add "
                "rows, call update_from"
            )
        if sign < 0:
            raise InvalidTypeError("a Profile cannot subtract; to see what changed, call compare")
        mine = asdict(self._state.parameters)
        theirs = asdict(other._state.parameters)
        differing = [
            f"{name} ({mine[name]} and {theirs[name]})"
            for name in mine
            if mine[name] != theirs[name]
        ]
        if differing:
            raise IncompatibleSketchError(
                f"the profiles differ in {' and '.join(differing)}; make both with the same "
                "arguments"
            )

    def _prepare_merge(self, addend: ProfileState, sign: int) -> Change:
        return partial(setattr, self, "_state", self._state.plus(addend))

    @classmethod
    def _public_class(cls) -> type[Self]:
        return cast(type[Self], Profile)

    def _saved(self, state: ProfileState) -> Saved:
        return state.to_saved()

    @classmethod
    def _from_saved(cls, saved: Saved, source: str, backend: Backend) -> Self:
        return cls._holding(ProfileState.from_saved(saved, source, backend))


def _take(state: ProfileState, piece: Any, decimal: str | None, workers: Executor) -> None:
    """Adds a batch to a private state."""
    names = piece.batch.schema.names
    names = names if len(set(names)) == len(names) else list(named_apart(names))
    state.n_updates += len(piece.batch)
    taking = {}
    for name, column in zip(names, piece.batch.columns, strict=True):
        if name in state.skipped:
            continue
        if name not in state.columns:
            state.columns[name] = state.parameters.empty_column(state.backend)
        arguments = (column, Numerals(decimal) if decimal else None, piece.is_text, state.backend)
        take = partial(state.columns[name].take, *arguments)
        is_shared = state.backend.threads > 1
        taking[name] = workers.submit(copy_context().run, take).result if is_shared else take
    for name, finish in taking.items():
        try:
            with locating(piece):
                finish()
        except (InvalidTypeError, InvalidValueError) as error:
            if state.wanted is not None:
                raise type(error)(f"column {name!r}: {error.refusal}") from None
            state.skipped[name] = error.refusal
            del state.columns[name]
