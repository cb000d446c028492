from collections import Counter

import pytest

from gpusketch.primitives.sum_equal import sum_equal
from tests.helpers import updates_of


@pytest.mark.parametrize("is_real", [False, True])
def test_equal_keys_become_one_and_floats_never_cancel(is_real, run):
    (updates, pairs), totals = updates_of(700), Counter()
    for key, weight in pairs:
        totals[key, is_real and weight < 0] += weight
    (keys, weights, *_), (length,) = run(sum_equal, updates, is_real)
    assert weights.dtype == (float if is_real else int)
    assert not weights[length:].any()
    found = zip(keys[:length].tolist(), weights[:length].tolist(), strict=True)
    assert sorted(found) == sorted((key, total) for (key, _), total in totals.items() if total)
