"""Cross-compiles the extension for aarch64, and runs its tests under QEMU: `make test-arm`.

It needs Debian or Ubuntu, whose packages give it a Python for aarch64. It installs nothing outside
build/arm. Emulation says nothing of speed.
"""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "arm"
SYSTEM = FOLDER / "system"
PACKAGES = FOLDER / "packages"
TESTS = [
    "tests/backends/test_choice.py::test_arm_has_vectors",
    "tests/primitives",
    "tests/test_frozen_format.py",
    "tests/test_randomness.py",
    "tests/sketches/test_fast_paths.py",
]


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, **options)


def fetch_system():
    """Unpacks Python for aarch64, by an APT that has a state of its own."""
    state = FOLDER / "apt"
    for name in ("lists", "archives"):
        (state / name / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State::Lists": state / "lists",
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "Dir::Cache::archives": state / "archives",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update")
    wanted = ["python3", "libpython3-dev", "libstdc++6"]
    run(*apt, "install", "--download-only", "--no-install-recommends", *wanted)
    for package in state.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, SYSTEM)


def fetch_packages(version):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needed += ["hypothesis", "ml_dtypes", "pandas", "pytest", "pytest-xdist"]
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
    foreign = [*platforms, f"--python-version={version}", "--only-binary=:all:"]
    run(sys.executable, "-m", "pip", "install", "--quiet", "--target", PACKAGES, *foreign, *needed)


def compile_extension(python, version):
    import nanobind  # pytest imports this file too, also where no build tool is installed.

    settings = {
        "CMAKE_SYSTEM_NAME": "Linux",
        "CMAKE_SYSTEM_PROCESSOR": "aarch64",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_CXX_COMPILER": "aarch64-linux-gnu-g++",
        "CMAKE_CXX_FLAGS": f"-idirafter {SYSTEM}/usr/include",
        "CMAKE_CROSSCOMPILING_EMULATOR": "env",
        "Python_EXECUTABLE": python,
        "Python_INCLUDE_DIR": SYSTEM / f"usr/include/python{version}",
        "nanobind_DIR": nanobind.cmake_dir(),
    }
    native = FOLDER / "native"
    defines = (f"-D{name}={value}" for name, value in settings.items())
    run("cmake", "-S", ROOT / "kernels", "-B", native, "-G", "Ninja", *defines)
    run("cmake", "--build", native)
    return native


def main():
    if not SYSTEM.exists():
        fetch_system()
    interpreter = (SYSTEM / "usr/bin/python3").resolve()
    version = interpreter.name.removeprefix("python")
    if not PACKAGES.exists():
        fetch_packages(version)
    # A script in Python's place, so that the processes which pytest starts are emulated too.
    python = FOLDER / "python"
    emulator = f'qemu-aarch64 -cpu neoverse-n1 -L {SYSTEM} -0 "$0"'
    variables = f"PYTHONHOME={SYSTEM}/usr PYTHONPATH={PACKAGES}"
    python.write_text(f'#!/bin/sh\n{variables} exec {emulator} {interpreter} "$@"\n')
    python.chmod(0o755)
    native = compile_extension(python, version)

    os.environ.update(GPUSKETCH_TEST_EXTENSION=str(native), GPUSKETCH_TEST_DEVICE="real")
    chosen = ["-m", "not cuda and not emulated and not slow", "-k", "not numpy"]
    run(python, "-m", "pytest", "-q", "-n", "auto", *chosen, *TESTS, *sys.argv[1:], cwd=ROOT)


if __name__ == "__main__":
    main()
