import numpy as np
import pytest

from gpusketch.primitives.scatter_values import scatter_values
from gpusketch.primitives.updates import ONE_SLAB, Updates
from gpusketch.primitives.value_pages import N_PAGES, ZERO_PAGE
from tests.helpers import placed_updates

SLOTS = np.zeros(N_PAGES, np.int32)
SLOTS[[ZERO_PAGE + 1079, ZERO_PAGE - 1079]] = 1, 2  # From 16 up to 32, and their negatives.
SLOTS.flags.writeable = False


def bits_of(keys):
    return ((keys % 16 + 16.5) * np.where(keys % 3, 1, -1)).view("u8")


def test_a_bucket_is_the_leading_bits(run):
    updates, places, rows = placed_updates(900)
    counts, expected = np.zeros((2, 5, 3, 8), np.int64)
    for slab, key, weight in rows:
        expected[slab, 1 if key % 3 else 2, key % 16 // 2] += weight
    run(scatter_values, counts, SLOTS, updates._replace(keys=bits_of(updates.keys)), places)
    assert counts.tolist() == expected.tolist()


@pytest.mark.parametrize("weight", [1, -(2**40)])
def test_one_weight_for_a_long_chunk(weight, run):
    counts = np.zeros((1, 3, 16), np.int64)
    run(scatter_values, counts, SLOTS, Updates(bits_of(np.arange(960)), weight), ONE_SLAB)
    assert counts[0].tolist() == [[n * weight] * 16 for n in (0, 40, 20)]
