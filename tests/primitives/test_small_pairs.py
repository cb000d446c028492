from collections import Counter

import numpy as np
import pytest

from gpusketch.primitives.small_pairs import small_pairs
from gpusketch.primitives.updates import ONE_SLAB, Updates
from tests.helpers import placed_updates, with_chunks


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


@pytest.mark.slow
@pytest.mark.cuda
def test_the_table_takes_more_rows_than_any_chunk_has(launches):
    """It is given four slots, as the emulator has no room to watch the usual 2^26."""
    device, length = with_chunks("cuda", 2**20), 2**24 + 2
    keys, missing = device.zeros((length,), "u1"), device.from_host(np.arange(length) < 2**24)
    marks, totals = device.zeros((4,), "u4"), device.zeros((4,), "i8")
    with device.entered():
        arguments = Updates(keys, 1, missing), ONE_SLAB, device.salt, 2, marks, totals
        device.launch("small_pairs_whole", length, *arguments)
    (slot,) = np.flatnonzero(device.to_host(marks))
    assert (~device.to_host(marks)[slot], device.to_host(totals)[slot]) == (2**24, 2)
