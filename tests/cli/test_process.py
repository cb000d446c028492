"""What only a real process shows, and doctor."""

import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gpusketch.backends.cuda.signatures import kernels
from gpusketch.cli import doctor
from gpusketch.primitives.min_hashes import min_hashes
from tests.helpers import run_python

COMMAND = [sys.executable, "-m", "gpusketch"]
NAMES = ["profile", "build", "show", "merge", "compare", "project", "components", "doctor"]


@pytest.mark.parametrize("name", ["", *NAMES])
def test_help_has_examples(name, command):
    done = command(f"{name} --help")
    assert done.status == 0
    assert f"gpusketch {name}" in done.out.partition("Examples:")[2]


def test_help_imports_nothing_heavy():
    code = "import sys, gpusketch.cli.main as m; m.run(['--help']); print('numpy' in sys.modules)"
    assert run_python(code).endswith("False")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(is_terminal):
    screen, terminal = pty.openpty() if is_terminal else os.pipe()
    done = subprocess.run(
        [*COMMAND, "profile", "-", "--json"],
        input=b"a\nb\n",
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.write(terminal, b".")
    assert (b"Sketching" in os.read(screen, 10**5)) == is_terminal
    assert done.stdout.startswith(b'{"columns": {"line": {"rows": 2,')


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_the_old_file_even_while_the_pipe_is_open(stop, tmp_path):
    (old := tmp_path / "s").write_text("kept")
    with subprocess.Popen(
        [*COMMAND, "build", "-", "-o", old],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        running.stdin.write(b"key\n" * 10**5)  # More than a pipe holds, so it has begun to read.
        time.sleep(0.1)
        running.send_signal(stop)
        assert (running.wait(60), running.stderr.read().strip()) == (130, b"")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_doctor_says_why_a_back_end_is_missing():
    script = Path(sys.executable).with_name("gpusketch")
    out = subprocess.check_output(
        [script, "doctor"], env=os.environ | {"CUDA_VISIBLE_DEVICES": ""}, text=True
    )
    assert "cuda    missing" in out
    assert "nvidia-smi" in out
    assert "cpu     works" in out


@pytest.mark.cuda
def test_doctor_checks_and_times_every_kernel(report, launches, monkeypatch):

    monkeypatch.setattr(doctor, "MEASURED_KEYS", 64)
    found = report("doctor")
    assert all(
        check["passed"] and check["million_a_second"] > 0 for check in found["checks"].values()
    )
    assert set(kernels()) - {name for name, _ in launches} == set()
    assert found["kernels_not_run"] == []


@pytest.mark.cuda
def test_doctor_fails_on_a_wrong_answer(command, launches, monkeypatch):
    chosen = {
        name: check for name, check in doctor._checks().items() if "Hash" in name or "L0" in name
    }
    monkeypatch.setattr(doctor, "_checks", lambda: chosen)
    monkeypatch.setattr(min_hashes, "_found", {"cuda": lambda *_: None})
    done = command("doctor --no-measure")
    assert done.status == 1
    assert [line.split() for line in done.out.splitlines()[-3:-1]] == [
        ["L0Sketch", "ok"],
        ["MinHash", "FAILED"],
    ]
