"""The check that a cuda test used the device."""

import pytest

from tests.helpers import run_python

TESTS = """
import pytest

def test_skips(launches):
    pytest.skip("a package is absent")

def test_idles(launches):
    pass
"""


@pytest.mark.cuda
def test_a_cuda_test_must_launch_unless_it_skips_itself(tmp_path):
    (tmp_path / "test_two.py").write_text(TESTS)
    arguments = ["-q", "-p", "tests.conftest", "-p", "no:cacheprovider", str(tmp_path)]
    printed = run_python(f"import pytest; pytest.main({arguments})")
    assert "ERROR at teardown of test_idles" in printed
    assert "nothing ran on the device" in printed
    assert "1 passed, 1 skipped, 1 error" in printed
