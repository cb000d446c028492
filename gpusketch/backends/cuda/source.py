"""The CUDA sources that ship with the package, each assembled into one text."""

import re
from importlib import resources

# Diagnostic 177 is for a constant that a header declares and this kernel does not use.
OPTIONS = ("--std=c++17", "--fmad=false", "--diag-suppress=177")

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def assemble(stem: str) -> str:
    """kernels/cuda/<stem>.cu with its headers written in, as CuPy's cache ignores headers."""
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        folder = "include" if name.endswith(".h") else "cuda"
        text = (resources.files("gpusketch") / "kernels" / folder / name).read_text("utf-8")
        return _INCLUDE.sub(lambda match: expand(match[1]), text.replace("#pragma once\n", ""))

    return expand(f"{stem}.cu")
