import numpy as np
import pytest

from gpusketch.primitives.scatter_max import scatter_max
from gpusketch.randomness import Purpose, mix_keys
from tests.helpers import exact_mix, updates_of


@pytest.mark.parametrize("precision", [4, 9])
def test_a_register_is_the_most_trailing_zeros_plus_1(precision, run):
    (updates, pairs), keys = updates_of(900, 500, 0), mix_keys(1, Purpose.REGISTERS, 1)
    registers, expected = np.zeros(2**precision, np.uint8), [0] * 2**precision
    for word in (exact_mix(key, keys[0]) for key, weight in pairs if weight):
        place = word >> 64 - precision
        expected[place] = max(expected[place], (word & -word).bit_length())
    run(scatter_max, registers, keys, updates)
    assert registers.tolist() == expected
