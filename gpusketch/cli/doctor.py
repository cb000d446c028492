"""gpusketch doctor."""

import platform
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from gpusketch import __version__, api
from gpusketch.backends import resolve
from gpusketch.backends.interface import Backend, DeviceBackend
from gpusketch.cli import terminal
from gpusketch.errors import BackendError, InvalidValueError, SketchError
from gpusketch.primitives.expand import expand
from gpusketch.projections.kinds import KINDS, make_projection
from gpusketch.sketches.declarations import Declaration, declarations

_PACKAGES = ("numpy", "scipy", "pyarrow", "cupy", "cupy-cuda12x", "cupy-cuda13x", "torch")
MEASURED_KEYS = 2**25


class Check(NamedTuple):
    run: Callable[[Backend, Callable[[Any], Any], int], Any]
    """From a back end, a function that moves arrays to it, and a size, to the work to time."""
    cost: int = 1
    """Roughly, in updates of a CountSketch."""


def _sketching(declared: Declaration, label: str) -> Check:
    example = declared.examples[label]

    def run(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
        index = np.arange(size)
        # A few heavy keys, whose order no back end can mistake, among many light ones.
        keys = np.where(
            index % 2, np.bitwise_count(index % 16), index * 2654435761 % (size // 3 + 1)
        )
        keys = keys / 2 if isinstance(example.weight, float) else keys
        columns = [keys] if declared.key_columns == 1 else [keys % 64, index % 61]
        batch = [move(each) for each in (*columns, (index % 3 + 1) * example.weight)]

        def work() -> Any:
            sketch = declared.example(label, backend=backend)
            sketch.update(*batch)
            heavy = [float(each["count"]) for each in declared.details(sketch, 2).get("top", ())]
            table = (sketch if declared.kind.why_no_merge else sketch + sketch).table.ravel()
            return np.concatenate([table, heavy]) if heavy else table

        return work

    return Check(run, example.cost)


def _projecting(make: Callable[..., Any], dtype: str, is_sparse: bool = False) -> Check:
    def run(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
        from scipy.sparse import csr_array

        width = 64 if size < 2**16 else 1024
        X = (
            np.sin(np.arange(max(size // width, 1) * width * 2))
            .reshape(-1, 2 * width)
            .astype(dtype)
        )
        given = csr_array(X[:, :width]) if is_sparse else move(X)[:, :width]
        return lambda: backend.to_host(make(width // 4, backend=backend).transform(given))

    return Check(run, 8)


def _expanding(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
    starts = move(np.arange(size // 3 + 1) * 3)
    return lambda: backend.to_host(expand(backend, starts, size // 3 * 3))


def _checks() -> dict[str, Check]:
    checks = {
        f"{name}{label and ', '}{label}": _sketching(declared, label)
        for name, declared in declarations().items()
        for label in declared.examples
    }
    checks["rows of sparse points"] = Check(_expanding)
    for kind, (cls, _) in KINDS.items():
        make = partial(make_projection, kind, seed=0, n_features=1024, p=1.9)
        for dtype in ("float32", "float64"):
            checks[f"{cls.__name__}, {dtype}"] = _projecting(make, dtype)
    for dtype in ("float32", "float64"):
        checks[f"sparse points, {dtype}"] = _projecting(api.RademacherProjection, dtype, True)
    return checks


def check_up(gpu: str, measure: bool, as_json: bool) -> bool:
    """Whether every check that could run passed."""
    if not gpu.startswith("cuda"):
        raise InvalidValueError(f"--backend is {gpu!r}; name a GPU, as cuda or cuda:N")
    report: dict[str, Any] = {"versions": _versions(), "backends": {}}
    for name in (gpu, "cpu", "numpy"):
        try:
            report["backends"][name] = {"available": True, "detail": resolve(name).description}
        except BackendError as error:
            report["backends"][name] = {"available": False, "detail": error.cause}
    if report["backends"][gpu]["available"] and isinstance(device := resolve(gpu), DeviceBackend):
        with terminal.progress_bar("Checking"):
            report["checks"] = {
                name: _run(check, device, measure) for name, check in _checks().items()
            }
        report["kernels_not_run"] = device.kernels_not_run()
    terminal.print_json(report) if as_json else _print(report)
    return all(check["passed"] for check in report.get("checks", {}).values())


def _run(check: Check, device: DeviceBackend, measure: bool) -> dict[str, Any]:
    size = (device.rows_to_fill + 64) // check.cost
    try:
        found = check.run(device, device.from_host, size)()
        expected = check.run(resolve("numpy"), np.asarray, size)()
        tolerance = {"float32": 1e-4, "float64": 1e-9}.get(expected.dtype.name, 0)
        close = (
            np.allclose(found, expected, tolerance, tolerance * np.median(np.abs(expected)))
            if tolerance
            else np.array_equal(found, expected)
        )
        result: dict[str, Any] = {"passed": bool(close)}
        if measure:
            size = MEASURED_KEYS // check.cost
            work = check.run(device, device.from_host, size)
            result["million_a_second"] = size / min(_seconds(work) for _ in range(3)) / 1e6
    except SketchError as error:
        return {"passed": False, "error": str(error)}
    return result


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _versions() -> dict[str, str]:
    found = {
        "gpusketch": __version__,
        "python": platform.python_version(),
        "system": platform.platform(),
    }
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def _print(report: dict[str, Any]) -> None:
    terminal.say(", ".join(f"{name} {version}" for name, version in report["versions"].items()))
    terminal.say()
    for name, found in report["backends"].items():
        terminal.say(f"{name:8}{'works' if found['available'] else 'missing':9}{found['detail']}")
    if "checks" in report:
        terminal.say()
        for name, found in report["checks"].items():
            rate = found.get("million_a_second")
            detail = found.get("error") or (
                "" if rate is None else f"{rate:10,.1f} million a second"
            )
            terminal.say(f"{name:34}{'ok' if found['passed'] else 'FAILED':8}{detail}".rstrip())
        terminal.say(f"Kernels not run: {', '.join(report['kernels_not_run']) or 'none'}")
