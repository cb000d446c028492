import pytest

from tests.optional import Absent


def test_an_absent_package_skips_the_tests_that_use_it():
    with pytest.raises(pytest.skip.Exception, match="xopen is not installed"):
        Absent("xopen").xopen("keys.gz")


def test_a_look_through_the_loaded_modules_is_not_a_use():
    try:
        assert not hasattr(Absent("xopen"), "__file__")
    except pytest.skip.Exception:
        pytest.fail("a test that never used the package would be skipped")
