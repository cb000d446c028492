import numpy as np
import pytest

from gpusketch.primitives.combine import combine, combine_modulo, keep_highest
from tests.helpers import random_keys


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("target", "source"), [("i8", "i8"), ("f8", "f8"), ("f8", "i8")])
def test_sums(target, source, sign, run):
    mine, theirs = np.arange(600, dtype=target).reshape(2, -1), np.full((2, 300), -7, source)
    run(combine, mine, theirs, sign)
    assert mine.ravel().tolist() == [number - 7 * sign for number in range(600)]


@pytest.mark.parametrize("dtype", ["u1", "u8"])
def test_maxima(dtype, run):
    mine, theirs = (random_keys(333, seed).astype(dtype) for seed in (1, 2))
    expected = list(map(max, mine.tolist(), theirs.tolist()))
    run(keep_highest, mine, theirs)
    assert mine.tolist() == expected


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("dtype", "prime"), [("u4", 2**31 - 1), ("u8", 2**61 - 1)])
def test_residues(dtype, prime, sign, run):
    mine, theirs = np.array(np.meshgrid(*[[0, 1, prime // 2, prime - 1]] * 2), dtype)
    expected = (mine.astype(object) + sign * theirs.astype(object)) % prime
    run(combine_modulo, mine, theirs, sign)
    assert mine.tolist() == expected.tolist()
