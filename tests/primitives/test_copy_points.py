import numpy as np
import pytest

from gpusketch.primitives.copy_points import copy_points


@pytest.mark.parametrize("accumulate", [False, True])
@pytest.mark.parametrize("target", ["f4", "f8"])
@pytest.mark.parametrize("source", ["i1", "u4", "f2", "f8"])
def test_any_type_is_copied_or_added(source, target, accumulate, run):
    out = np.ones((2, 3), target)
    run(copy_points, np.arange(6, dtype=source).reshape(2, 3), out, accumulate)
    assert out.ravel().tolist() == [number + accumulate for number in range(6)]
