"""Imports run one way, and each native library has one importer."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gpusketch"
BASE = "errors estimate randomness arguments memory matrices arrays inputs keys formats"
LAYERS = {
    **dict.fromkeys(BASE.split(), 0),
    "backends": 1,
    "sketches": 2,
    "projections": 2,
    "readers": 2,
}
ONLY_IMPORTER = {
    "cupy": "backends/cuda/",
    "gpusketch.backends.cpu._native": "backends/cpu/",
    "gpusketch.backends.cpu": "backends/",
    "gpusketch.backends.cuda": "backends/",
    "gpusketch.backends.reference": "backends/",
}
FILES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def imports_of(file):
    for node in ast.walk(ast.parse((PACKAGE / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer_of(part):
    return LAYERS.get(part, 3)  # The public names, the adapters and the command.


@pytest.mark.parametrize("file", FILES)
def test_imports_keep_to_their_layers(file):
    for name in imports_of(file):
        if name.split(".")[0] == "gpusketch":
            assert layer_of([*name.split("."), ""][1]) <= layer_of(
                file.split("/")[0].removesuffix(".py")
            ), name
        for library, folder in ONLY_IMPORTER.items():
            assert file.startswith(folder) or not name.startswith(library), name
