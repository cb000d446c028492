import numpy as np
import pytest

from gpusketch.backends import resolve
from gpusketch.primitives.order_pairs import order_pairs
from tests.helpers import random_keys


@pytest.mark.parametrize(("length", "n_groups"), [(0, 0), (9, 1), (10**5, 1), (10**5, 30_000)])
@pytest.mark.parametrize("key_bits", [3, 64])
def test_rows_come_by_group_and_then_by_key(length, n_groups, key_bits, host):
    groups = (np.random.default_rng(0).zipf(1.2, length) % max(n_groups, 1)).astype("i4")
    keys = random_keys(length) >> (64 - key_bits)
    order = order_pairs(resolve(host), groups, keys, n_groups).tolist()
    pairs = list(zip(groups.tolist(), keys.tolist(), strict=True))
    assert sorted(order) == list(range(length))
    assert [pairs[row] for row in order] == sorted(pairs)
