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
from gpusketch.primitives.heaviest import read_heaviest
from gpusketch.primitives.updates import Updates

_PACKAGES = ("numpy", "scipy", "pyarrow", "cupy", "cupy-cuda12x", "cupy-cuda13x", "torch")
MEASURED_KEYS = 2**25


class Check(NamedTuple):
    run: Callable[[Backend, Callable[[Any], Any], int], Any]
    """From a back end, a function that moves arrays to it, and a size, to the work to time."""
    cost: int = 1
    """Roughly, in updates of a CountSketch."""


def _sketching(
    make: Callable[..., Any], weight: float = 1, as_floats: bool = False, cost: int = 1
) -> Check:
    def run(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
        index = np.arange(size)
        keys = index * 2654435761 % (size // 3 + 1)
        batch = [move(keys / 2 if as_floats else keys), move((index % 3 + 1) * weight)]
        if isinstance(make(backend="numpy"), api.GraphSketch):
            batch[:1] = move(keys % 64), move(index % 61)

        def work() -> Any:
            sketch = make(backend=backend)
            sketch.update(*batch)
            if isinstance(sketch, api.CountSketch):
                heavy = [float(count) for _, count in sketch.top(3)] if sketch.track else []
                return np.concatenate(
                    [(sketch + sketch).table.ravel(), sketch.query(keys[:9]).value, heavy]
                )
            return (
                sketch.table if isinstance(sketch, api.MomentSampler) else (sketch + sketch).table
            )

        return work

    return Check(run, cost)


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


def _tracking(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
    keys = move(np.arange(size) ** 2 % 1009)

    def work() -> Any:
        with backend.stage(Updates(keys)) as staged:
            return np.sort(read_heaviest(backend, staged, 9)["key"])

    return work


def _expanding(backend: Backend, move: Callable[[Any], Any], size: int) -> Any:
    starts = move(np.arange(size // 3 + 1) * 3)
    if isinstance(backend, DeviceBackend):
        return lambda: backend.to_host(expand(backend, starts, size // 3 * 3))
    return lambda: np.arange(size // 3 * 3) // 3


def _checks() -> dict[str, Check]:
    hadamard = partial(api.HadamardProjection, n_features=1024)
    checks = {
        "CountSketch": _sketching(api.CountSketch),
        "CountSketch, small table": _sketching(partial(api.CountSketch, width=100, depth=3)),
        "CountSketch, large weights": _sketching(api.CountSketch, 2**31),
        "CountSketch, floats, tracking": _sketching(partial(api.CountSketch, track=9), 0.5, True),
        "the heaviest keys": Check(_tracking, 8),
        "AMSSketch": _sketching(partial(api.AMSSketch, width=62, depth=3), cost=4),
        "AMSSketch, floats": _sketching(partial(api.AMSSketch, width=62, depth=3), 0.5, cost=4),
        "StableSketch": _sketching(partial(api.StableSketch, 1.5, size=33), cost=8),
        "MomentSampler": _sketching(partial(api.MomentSampler, size=256)),
        "MinHash": _sketching(partial(api.MinHash, size=33), cost=4),
        "HyperLogLog": _sketching(partial(api.HyperLogLog, precision=6)),
        "HyperLogLog, precision 18": _sketching(partial(api.HyperLogLog, precision=18)),
        "L0Sketch": _sketching(partial(api.L0Sketch, width=64), cost=2),
        "GraphSketch": _sketching(partial(api.GraphSketch, 64), cost=8),
        "rows of sparse points": Check(_expanding),
    }
    for dtype in ("float32", "float64"):
        checks[f"GaussianProjection, {dtype}"] = _projecting(api.GaussianProjection, dtype)
        checks[f"SparseProjection, {dtype}"] = _projecting(api.SparseProjection, dtype)
        checks[f"HadamardProjection, {dtype}"] = _projecting(hadamard, dtype)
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
    size = device.rows_to_fill // check.cost
    try:
        found = check.run(device, device.from_host, size)()
        expected = check.run(resolve("numpy"), np.asarray, size)()
        tolerance = {"float32": 1e-4, "float64": 1e-9}.get(expected.dtype.name, 0)
        close = (
            np.allclose(found, expected, tolerance, tolerance)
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
