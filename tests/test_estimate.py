import pickle

import numpy as np
import pytest

import gpusketch as gs

ONE = gs.Estimate(1234567.8, 1e6, float("inf"), 0.999, True)
MANY = gs.Estimate(np.array([1.0, 5.0]), np.array([0.0, 4.0]), np.array([2.0, 6.0]), 0.9, False)


def test_an_estimate_converts_to_its_value():
    assert (float(ONE), int(ONE), f"{ONE:.2e}") == (1234567.8, 1234568, "1.23e+06")
    assert np.asarray(MANY).tolist() == [1, 5]
    with pytest.raises(TypeError, match="2 values"):
        float(MANY)


def test_in_asks_whether_the_interval_holds():
    assert (1e6 in ONE, 999_999 in ONE) == (True, False)
    assert ([2, 4] in MANY, [2, 7] in MANY) == (True, False)


def test_an_estimate_prints_pickles_and_compares():
    assert str(ONE) == "1,234,568 (1,000,000 to inf, 99.9% confidence)"
    assert repr(ONE).startswith("Estimate(value=1234567.8, lower=")
    assert pickle.loads(pickle.dumps(MANY)) == MANY != ONE
