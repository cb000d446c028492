import math

import numpy as np
import pytest

from gpusketch.primitives.updates import Updates
from gpusketch.primitives.value_pages import ZERO_PAGE, value_bits, value_pages


@pytest.mark.parametrize("dtype", ["f2", "f8", "i1", "u8"])
def test_any_number_becomes_a_float64(dtype, run):
    values = np.array([3, 0, 100, np.nan if "f" in dtype else 1]).astype(dtype)
    bits, missing, n_missing = run(value_bits, values)
    assert bits.view(float)[:3].tolist() == [3, 0, 100]
    assert (missing.tolist(), n_missing.item()) == ([0, 0, 0, "f" in dtype], "f" in dtype)


@pytest.mark.parametrize(
    ("value", "step"),
    [
        (-0.0, 0),
        (5e-324, 1),
        (-2e-323, -3),
        (1, 1075),
        (-1.99, -1075),
        (1e308, 2098),
        (math.inf, 2099),
    ],
)
def test_a_page_is_a_sign_and_an_exponent(value, step, run):
    values = np.array([value] * 20 + [0.3, 77.5])
    seen = run(value_pages, Updates(values.view("u8"), np.array([1] * 21 + [0]), values == 0.3))
    assert np.flatnonzero(seen[:-1]).tolist() == [ZERO_PAGE + step]
    assert seen[-1] == (value % 1 > 0)
