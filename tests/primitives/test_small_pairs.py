from collections import Counter

import pytest

from gpusketch.primitives.small_pairs import small_pairs
from tests.helpers import placed_updates


def totals_of(rows):
    totals = Counter()
    for group, key, weight in rows:
        totals[group, key] += weight
    return +totals, -totals


@pytest.mark.parametrize("is_real", [False, True])
def test_each_group_keeps_its_keys_totals(is_real, run):
    updates, places, rows = placed_updates(900)
    *columns, used = run(small_pairs, updates, places, is_real)
    assert columns[2].dtype == (float if is_real else int)
    found = zip(*(each[: used.item()].tolist() for each in columns), strict=True)
    assert totals_of(found) == totals_of(rows)
