"""What the command, `doctor`, Dask, the API page and the shared tests know of each kind."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, cast

from gpusketch.sketches.kind import Kind

Face = TypeVar("Face", bound=type)


class Answer(NamedTuple):
    label: str
    ask: Callable[..., Any]
    """From a sketch; or from two, for a comparison."""


class Example(NamedTuple):
    arguments: dict[str, Any]
    weight: int | float = 1
    """Scales the weights of a stream that checks it. With a float, the keys are floats too.
    With 0, the stream has no weights."""
    cost: int = 1
    """Of an update: roughly, in those of a CountSketch."""
    probe: Callable[[Any, Any], list[Any]] = lambda sketch, keys: []
    """From the sketch and some of its keys: the answers that have kernels of their own."""


@dataclass(frozen=True)
class Declaration:
    """Decorates a kind's public class, whose name its files then bear."""

    kind: type[Kind[Any]]
    names: str
    """For --kind: the usual one, and any others after spaces."""
    options: dict[str, str]
    """The arguments that the command offers besides the accuracy, each with a hint or none."""
    answers: dict[str, Answer]
    examples: dict[str, Example]
    """Between them they reach all of its kernels. The first has no label, and is small."""
    comparisons: dict[str, Answer] = field(default_factory=dict)
    details: Callable[[Any, int], dict[str, Any]] = lambda sketch, top: {}
    """What else a report shows: "top", with up to that many heavy keys, or "sample"."""
    by_group: dict[str, Callable[..., Any]] = field(default_factory=dict)
    """The methods that `Grouped` offers, each with its exact form: from small groups' pairs, the
    number of groups, the kind and the method's arguments."""
    slabs: Any = None
    """If large groups are not to be separate sketches, the subclass of `Slabs` that holds them."""
    takes_values: bool = False
    """Whether it takes numbers, and not keys."""
    key_columns: int = 1
    """How many `update` takes before the weights."""
    face: Any = None

    @property
    def name(self) -> str:
        return self.names.split()[0]

    def example(self, label: str = "", **arguments: Any) -> Any:
        return self.face(**self.examples[label].arguments | arguments)

    def __call__(self, face: Face) -> Face:
        declared = _declared[face.__name__] = replace(self, face=face)
        cast(Any, face)._declaration = declared
        return face


_declared: dict[str, Declaration] = {}


def declarations() -> dict[str, Declaration]:
    """By class name."""
    _import_families()
    return dict(sorted(_declared.items()))


@cache
def _import_families() -> None:
    package = import_module(__package__)
    for module in pkgutil.walk_packages(package.__path__, f"{__package__}."):
        import_module(module.name)
