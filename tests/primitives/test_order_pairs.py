from collections import Counter

import numpy as np
import pytest

from gpusketch.backends import resolve
from gpusketch.primitives.order_pairs import merge_labels, order_pairs, sum_pairs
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


@pytest.mark.parametrize("length", [0, 9, 10**5])
@pytest.mark.parametrize("dtype", ["i1", "i8", "f8"])
def test_repeats_are_summed_and_zeros_dropped(length, dtype, host):
    groups, keys = (
        (np.random.default_rng(0).zipf(1.2, length) % 3000).astype("i4"),
        random_keys(length) % 5 << 61,
    )
    totals, sums = (
        (np.arange(length) % 3 - 1 if dtype != "i1" else np.ones(length)).astype(dtype),
        Counter(),
    )
    for group, key, total in zip(groups.tolist(), keys.tolist(), totals.tolist(), strict=True):
        sums[group, key] += total
    expected = [
        (*pair, 1 if dtype == "i1" else total) for pair, total in sorted(sums.items()) if total
    ]
    found = sum_pairs(resolve(host), groups, keys, totals, 3000)
    assert list(zip(*(each.tolist() for each in found), strict=True)) == expected


def test_labels_keep_their_numbers(host):
    known, numbers, expected = np.zeros(0, "u8"), np.zeros(0, "i8"), {}
    for length in (0, 1, 50, 10**5, 10**5 + 1, 3, 0):
        bits = random_keys(70_000)[random_keys(length, length) % 70_000]
        new = sorted(set(bits.tolist()) - expected.keys())
        expected |= {word: len(expected) + place for place, word in enumerate(new)}
        known, numbers, found, firsts = merge_labels(resolve(host), known, numbers, bits)
        assert list(zip(known.tolist(), numbers.tolist(), strict=True)) == sorted(expected.items())
        assert found.tolist() == [expected[word] for word in bits.tolist()]
        first_rows = {word: row for row, word in reversed(list(enumerate(bits.tolist())))}
        assert firsts.tolist() == [first_rows[word] for word in new]
