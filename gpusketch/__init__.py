"""Sketches of huge update streams, on the GPU or the CPU, with error bars that hold."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpusketch.formats import old_modules

__version__ = "0.1.0"
old_modules.keep_importable()

if TYPE_CHECKING:
    pass
else:
    # The public names load on first use, so that `gpusketch --help` need not import NumPy.

    def __getattr__(name: str) -> object:
        api = import_module("gpusketch.api")
        globals().update({each: getattr(api, each) for each in api.__all__}, __all__=api.__all__)
        if name not in globals():
            raise AttributeError(f"module 'gpusketch' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
