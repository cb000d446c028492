"""Installs the project in fresh environments, and runs the README's example and the command there.

Given a wheel and a source archive, as by `make wheel`, it installs those. Given nothing, as by
`make test-install`, it installs a wheel of the last commit, and then the source with no compiler.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL))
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


def check(way, source, backend, has_compiler):
    """Installs from a source, after which the back end should be the best that works."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        venv.create(folder / "venv", with_pip=True)
        python = folder / "venv" / "bin" / "python"
        variables = {} if has_compiler else {"CXX": "/no/such/compiler"}
        run(python, "-m", "pip", "install", source, folder=folder, **variables)
        done = run(python, "-c", EXAMPLE + PROBE, folder=folder)
        warned = "install a C++17 compiler" in done.stderr
        if done.stdout.split()[-1] != backend or warned != (backend == "numpy"):
            sys.exit(f"Installed from {way}, the example printed:\n{done.stdout}{done.stderr}")
        command = python.with_name("gpusketch")
        for job in ("profile", "dedupe"):
            run(command, job, ROOT / "LICENSE", "--format", "lines", folder=folder)
    print(f"Installed from {way}: the example and the command run on the {backend} back end.")


def check_the_commit(folder):
    # With no optimisation, as only the packaging is in question.
    quickly = ("-C", "cmake.define.CMAKE_CXX_FLAGS_RELEASE=-O0")
    making = (sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", *quickly)
    run(*making, f"git+{ROOT.as_uri()}", folder=folder)
    check("a wheel made from git", next(folder.glob("gpusketch-*.whl")), "cpu", False)
    check("source, with no compiler", ROOT, "numpy", False)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        check(path.name, path.resolve(), "cpu", has_compiler=path.suffix != ".whl")
    if not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            check_the_commit(Path(scratch))
