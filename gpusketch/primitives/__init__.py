"""The operations that sketches and projections are made of, a folder for each.

`reference.py` declares a primitive, and is its specification. `cuda.py` and `cpu.py` hold functions
of the same name that take the back end first. With no `cpu.py`, the C++ extension's function of
that name serves. A primitive validates nothing, works on the back end's arrays, and never waits.
"""

from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Generic, ParamSpec, TypeVar

from gpusketch.backends.interface import Backend
from gpusketch.errors import BackendError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class Primitive(Generic[Parameters, Result]):
    """Decorates a reference function. Call the result with a back end, and then by position."""

    def __init__(self, reference: Callable[Parameters, Result]) -> None:
        update_wrapper(self, reference)
        self.name, self.reference = reference.__name__, reference
        self._folder = reference.__module__.rpartition(".")[0]
        self._found: dict[str, Any] = {}

    def __call__(
        self, backend: Backend, *arguments: Parameters.args, **named: Parameters.kwargs
    ) -> Result:
        with backend.entered():
            return self.implementation(backend)(*arguments, **named)

    def implementation(self, backend: Backend) -> Callable[Parameters, Result]:
        if backend.family not in self._found:
            path = f"{self._folder}.{backend.family}"
            module = import_module(path) if find_spec(path) else None
            self._found[backend.family] = getattr(module, self.name, None)
        if function := self._found[backend.family] or getattr(backend.native, self.name, None):
            return partial(function, backend)
        if backend.host is not backend:
            raise BackendError(f"{self.name} has no kernel, and so cannot run on {backend.name}")
        return self.reference
