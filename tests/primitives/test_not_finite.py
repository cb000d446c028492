import numpy as np
import pytest

from gpusketch.primitives.not_finite import not_finite


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("flaw", [np.nan, -np.inf])
def test_the_first_flaw_is_found(flaw, dtype, run):
    block = np.full((9, 70), np.finfo(dtype).max, dtype)
    assert run(not_finite, block).tolist() == [0]
    block[[7, 8], [69, 0]] = flaw
    assert run(not_finite, block).tolist() == [71]
