import numpy as np
import pytest

from gpusketch.primitives.row_products import row_products, shift_for


def products(digits):
    return [sum(digit << 16 * place for place, digit in enumerate(row)) for row in digits.tolist()]


@pytest.mark.parametrize("width", [1, 33, 700])
def test_products_of_the_largest_integers_are_exact(width, run):
    left, right = np.random.default_rng(0).integers(1 - 2**63, 2**63, (2, 3, width))
    expected = (left.astype(object) * right.astype(object)).sum(axis=1).tolist()
    assert products(run(row_products, left, 0, right, 0)) == expected


@pytest.mark.parametrize("exponent", [-1070, -20, 0, 1000])
def test_floats_are_scaled_to_integers(exponent, run):
    whole = np.array([[3, -5, 0, 7], [1, 1, -1, 2]])
    table, shift = np.ldexp(whole, exponent), shift_for(np.ldexp(7, exponent))
    assert products(run(row_products, table, shift, whole, 0)) == [83 << 59, 7 << 59]
