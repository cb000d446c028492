"""`make gpu-report`: all that can be learnt from a GPU in eight minutes, with no network.

It needs only the standard library to start. It builds gpusketch into a folder of its own, runs each
step there with this Python, and writes gpu-report.txt and gpu-report.json. It writes them anew
after each step, so a run that is cut short keeps what it has learnt.
"""

import argparse
import importlib.util
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

ROOT = Path(__file__).parents[1]
SITE = ROOT / "build" / "gpu-report"
TOTAL_SECONDS = 470
EMULATED_SLOWNESS = 4  # It compiles each kernel a second time, for the host.

Result: TypeAlias = dict[str, Any]

_SHOWN = 30  # Lines of a failed step's output that are printed at once.
_PYTEST = "-m pytest -q -rsfE -p no:cacheprovider --tb=short"
_SANITIZED = "tests/backends/cuda/test_under_sanitizer.py"


class Step(NamedTuple):
    arguments: str
    """For Python."""
    seconds: int
    needs: str = ""
    """Modules. Without one, the step is skipped."""
    sanitizer: str = ""
    findings: str = ""
    """A JSON file that it leaves."""
    is_vital: bool = False
    """Whether nothing after it makes sense if it fails."""
    is_timed: bool = False
    """Whether it must have the machine to itself."""

    @property
    def is_alone(self) -> bool:
        return self.is_vital or self.is_timed


def steps() -> dict[str, Step]:
    workers = min(os.cpu_count() or 1, 8)
    spread = f"-n {workers} --dist loadgroup" if importlib.util.find_spec("xdist") else ""
    offline = "--no-index --no-deps --no-build-isolation"
    return {
        "build": Step(f"-m pip install -q {offline} --target . ../..", 200, is_vital=True),
        "cuda opens": Step("-m tests.opening", 60, is_vital=True),
        "doctor": Step("-m tests.opening doctor", 120, findings="doctor.json", is_timed=True),
        "tests": Step(f"{_PYTEST} {spread} -m cuda tests", 200, "pytest hypothesis pandas"),
        "memcheck": Step(f"{_PYTEST} {_SANITIZED}", 120, "pytest hypothesis", "memcheck"),
        "racecheck": Step(f"{_PYTEST} {_SANITIZED}", 120, "pytest hypothesis", "racecheck"),
        "benchmarks": Step(
            f"{_PYTEST} benchmarks/gpu --benchmark-quiet --benchmark-json=benchmarks.json",
            200,
            "pytest_benchmark",
            findings="benchmarks.json",
            is_timed=True,
        ),
    }


class Running:
    def __init__(self, name: str, step: Step, deadline: float) -> None:
        self.step, self._log, self._start = step, SITE / f"{name}.log", time.monotonic()
        self._deadline = deadline
        self._absent = [each for each in step.needs.split() if not importlib.util.find_spec(each)]
        command = [sys.executable, *step.arguments.split()]
        if step.sanitizer:
            self._absent += [] if shutil.which("compute-sanitizer") else ["compute-sanitizer"]
            command[:0] = ["compute-sanitizer", "--tool", step.sanitizer, "--error-exitcode", "1"]
        if not self._absent:
            with self._log.open("w") as log:
                self._process = subprocess.Popen(
                    command, cwd=SITE, stdout=log, stderr=log, start_new_session=True
                )

    def result(self) -> Result:
        if self._absent:
            return {"status": "skipped", "output": f"Not installed: {', '.join(self._absent)}"}
        try:
            has_failed = self._process.wait(max(self._deadline - time.monotonic(), 0))
            status = "FAILED" if has_failed else "passed"
        except subprocess.TimeoutExpired:
            self.stop()
            status = "OUT OF TIME"
        seconds, output = round(time.monotonic() - self._start), self._log.read_text()
        found = {"status": status, "seconds": seconds, "output": output}
        if (path := SITE / self.step.findings).is_file() and path.stat().st_size:
            found["findings"] = json.loads(path.read_text())
        return found

    def stop(self) -> None:
        if not self._absent and self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def run_steps(chosen: dict[str, Step], slowness: int = 1) -> Iterator[tuple[str, Result]]:
    """In order. Neighbours that are neither vital nor timed run together."""
    deadline = time.monotonic() + slowness * TOTAL_SECONDS
    for _, together in itertools.groupby(chosen, lambda name: chosen[name].is_alone and name):
        with ExitStack() as stack:
            running = {}
            for name in together:
                own_deadline = time.monotonic() + slowness * chosen[name].seconds
                running[name] = Running(name, chosen[name], min(own_deadline, deadline))
                stack.callback(running[name].stop)
            for name, each in running.items():
                result = each.result()
                yield name, result
                if each.step.is_vital and result["status"] != "passed":
                    return


def report_on(chosen: dict[str, Step], is_emulated: bool) -> bool:
    """Whether every step passed or was skipped."""
    results = {name: {"status": "NOT FINISHED", "output": ""} for name in chosen}
    write_report(results, is_emulated)
    for name, result in run_steps(chosen, EMULATED_SLOWNESS if is_emulated else 1):
        results[name] = result
        write_report(results, is_emulated)
        ending = [] if result["status"] == "passed" else result["output"].splitlines()[-_SHOWN:]
        print(f"{name}: {result['status']}", *ending, sep="\n    ", flush=True)
    return _has_passed(results)


def write_report(results: dict[str, Result], is_emulated: bool) -> None:
    report = {"passed": _has_passed(results), "emulated": is_emulated, "steps": results}
    (ROOT / "gpu-report.json").write_text(json.dumps(report, indent=1))
    parts = [
        f"== {name}: {each['status']}, after {each.get('seconds', 0)} s\n{each['output']}"
        for name, each in results.items()
    ]
    notice = ["EMULATED: no figure here is a GPU's.\n"] * is_emulated
    (ROOT / "gpu-report.txt").write_text("\n".join(notice + parts))


def _has_passed(results: dict[str, Result]) -> bool:
    return all(each["status"] in ("passed", "skipped") for each in results.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", action="append", default=[], choices=steps(), metavar="STEP")
    parser.add_argument("--emulated", action="store_true", help="rehearse, with no GPU")
    options = parser.parse_args()
    shutil.rmtree(SITE, ignore_errors=True)
    for folder in ("tests", "benchmarks", "examples", "docs"):
        shutil.copytree(ROOT / folder, SITE / folder)
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, SITE)
    os.environ.update(
        GPUSKETCH_TEST_DEVICE="emulated" if options.emulated else "real",
        GPUSKETCH_REQUIRE_NATIVE="1",
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the steps end with us.
    chosen = {name: step for name, step in steps().items() if name not in options.skip}
    has_passed = report_on(chosen, options.emulated)
    print("Wrote gpu-report.txt and gpu-report.json")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
