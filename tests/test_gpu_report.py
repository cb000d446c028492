"""The runner behind `make gpu-report`, with steps of our own."""

import json
import sys

import pytest

from benchmarks import gpu_report
from benchmarks.gpu_report import Step

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the report needs Linux")
SCRIPTS = {
    "fails.py": "raise SystemExit('the cause')",
    "copies.py": "import shutil; shutil.copy('gpu-report.json', 'meanwhile.json')",
    "hangs.py": "import time; time.sleep(600)",
}


@pytest.fixture
def statuses(tmp_path, monkeypatch):
    for name, code in SCRIPTS.items():
        (tmp_path / name).write_text(code)
    for folder in ("ROOT", "SITE"):
        monkeypatch.setattr(gpu_report, folder, tmp_path)

    def read(name="gpu-report.json"):
        report = json.loads((tmp_path / name).read_text())
        return report["passed"], [each["status"] for each in report["steps"].values()]

    return read


def test_a_failure_is_printed_and_saved_before_the_next_step_starts(statuses, tmp_path, capsys):
    steps = {"first": Step("fails.py", 60), "second": Step("copies.py", 60, is_timed=True)}
    assert not gpu_report.report_on(steps, False)
    assert statuses("meanwhile.json") == (False, ["FAILED", "NOT FINISHED"])
    assert "the cause" in (tmp_path / "meanwhile.json").read_text()
    assert capsys.readouterr().out == "first: FAILED\n    the cause\nsecond: passed\n"


def test_only_a_vital_step_stops_the_rest(statuses):
    steps = {
        "slow": Step("hangs.py", 0),
        "vital": Step("fails.py", 60, is_vital=True),
        "last": Step("copies.py", 60),
    }
    assert not gpu_report.report_on(steps, False)
    assert statuses() == (False, ["OUT OF TIME", "FAILED", "NOT FINISHED"])


def test_what_is_absent_is_skipped_by_name(statuses, tmp_path):
    steps = {"absent": Step("fails.py", 60, "no_such_module"), "last": Step("copies.py", 60)}
    assert gpu_report.report_on(steps, True)
    assert statuses() == (True, ["skipped", "passed"])
    text = (tmp_path / "gpu-report.txt").read_text()
    assert text.startswith("EMULATED")
    assert "Not installed: no_such_module" in text
