import json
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


def test_an_estimate_rounds_orders_and_becomes_a_dict():
    small = gs.Estimate(np.float64(2.56), np.float64(2), np.float64(3), 0.9, False)
    assert (round(small), round(small, 1), small > 2, small >= 3) == (3, 2.6, True, False)
    assert sorted([ONE, small]) == [small, ONE]
    assert (
        repr(small)
        == "Estimate(value=2.56, lower=2.0, upper=3.0, confidence=0.9, guaranteed=False)"
    )
    assert json.loads(json.dumps(MANY.to_dict()))["upper"] == [2, 6]
    assert str(small) == "2.56 (2 to 3, 90% confidence, approximate)"


def test_only_a_certain_point_is_exact():
    certain, guessed = (gs.Estimate(1234.0, 1234.0, 1234.0, 0.99, g) for g in (True, False))
    assert (certain.exact, guessed.exact, ONE.exact, str(certain)) == (
        True,
        False,
        False,
        "1,234 (exact)",
    )
