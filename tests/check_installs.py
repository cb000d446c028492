"""Installs the committed project in two ways, and runs the README's example from another folder.

It builds from scratch and needs a package index, so it is `make test-install`, not a pytest file.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
PROBE = """
from gpusketch.backends.cuda.source import assemble
assert "__global__" in assemble("scatter_signed") and "site-packages" in gs.__file__
print(gs.CountSketch().backend)
"""
ENVIRONMENT = {name: value for name, value in os.environ.items() if "GPUSKETCH" not in name}
ENVIRONMENT["CUDA_VISIBLE_DEVICES"] = ""


def run(*command, folder, **variables):
    done = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{command[:5]} failed:\n{done.stdout}{done.stderr}")
    return done


def main(folder):
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / "bin" / "python"
    pip = (python, "-m", "pip")
    # With no optimisation, as only the packaging is in question.
    quickly = ("-C", "cmake.define.CMAKE_CXX_FLAGS_RELEASE=-O0")
    run(
        *pip,
        "wheel",
        "--no-deps",
        "--no-cache-dir",
        *quickly,
        f"git+{ROOT.as_uri()}",
        folder=folder,
    )
    ways = [
        ("a wheel made from git", next(folder.glob("gpusketch-*.whl")), {}, "cpu"),
        ("source, with no compiler", ROOT, {"CXX": "/no/such/compiler"}, "numpy"),
    ]
    for way, source, variables, backend in ways:
        run(*pip, "install", source, folder=folder, **variables)
        done = run(python, "-c", EXAMPLE + PROBE, folder=folder)
        warned = "install a C++17 compiler" in done.stderr
        if done.stdout.split()[-1] != backend or warned != (backend == "numpy"):
            sys.exit(f"Installed from {way}, the example printed:\n{done.stdout}{done.stderr}")
        run(
            python.with_name("gpusketch"),
            "profile",
            ROOT / "LICENSE",
            "--format",
            "lines",
            folder=folder,
        )
        print(f"Installed from {way}: the example runs on the {backend} back end.")
        run(*pip, "uninstall", "--yes", "gpusketch", folder=folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
