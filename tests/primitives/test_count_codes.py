import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends import resolve
from gpusketch.primitives.count_codes import count_codes
from gpusketch.primitives.updates import Updates
from tests.helpers import sketch_of


@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "i8"])
def test_rows_that_are_not_missing_are_counted(dtype, host):
    codes = Updates((np.arange(10**6) % 5).astype(dtype), 1, np.arange(10**6) % 10 == 1)
    assert count_codes(resolve(host), codes, 6).tolist() == [2e5, 1e5, 2e5, 2e5, 2e5, 0]
    with pytest.raises(IndexError, match="outside"):
        count_codes(resolve(host), codes, 4)


@pytest.mark.parametrize(
    "kind", [lambda **o: gs.CountSketch(track=9, **o), gs.HyperLogLog, gs.MinHash]
)
@pytest.mark.parametrize("weight", [None, 0, 3])
def test_summed_categories_give_the_sketch_of_their_rows(kind, weight, host):
    rows = np.arange(10**5)
    codes = pa.array(rows**2 % 7, mask=rows % 11 == 0)
    keys = pa.DictionaryArray.from_arrays(codes, ["a", None, "c", "unused", "a", "f", "g"])
    found, expected = (
        sketch_of(k, weight, kind, backend=host) for k in (keys, keys.cast("string"))
    )
    assert (found, found.n_updates, found.n_missing) == (expected, 10**5, expected.n_missing)
    if isinstance(found, gs.CountSketch):
        assert found.top(9) == expected.top(9)


def test_the_sizes_of_weights_are_summed(run):
    updates = Updates(np.array([2, 0, 2, 2], "i4"), np.array([-1.5, 1, 2, 9]), np.arange(4) == 3)
    assert run(count_codes, updates, 3).tolist() == [1, 0, 3.5]
