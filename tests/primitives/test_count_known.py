from collections import Counter

import numpy as np
import pytest

from gpusketch.primitives.count_known import count_known
from gpusketch.primitives.updates import Updates
from tests.helpers import random_keys, updates_of


@pytest.mark.parametrize("scale", [1, 0.25])
@pytest.mark.parametrize("n_known", [1, 25, 5000])
def test_known_keys_get_their_totals_and_their_rows_are_marked(n_known, scale, run):
    (updates, pairs), totals = updates_of(700), Counter()
    known = np.sort(random_keys(n_known))
    for key, weight in pairs:
        totals[key] += weight * scale
    found, is_done = run(count_known, updates._replace(weights=updates.weights * scale), known)
    assert found.tolist() == [totals[key] for key in known.tolist()]
    is_known = [key in set(known.tolist()) for key in updates.keys.tolist()]
    assert np.array_equal(is_done, is_known | updates.missing)


@pytest.mark.parametrize("spacing", [1, 2**20, 2**52])
def test_evenly_spaced_keys(spacing, run):
    keys = np.arange(4096, dtype=np.uint64) * spacing
    found, is_done = run(count_known, Updates(keys, 3), keys[::2].copy())
    assert (set(found), is_done.tolist()) == ({3}, [True, False] * 2048)
