import numpy as np
import pytest

from gpusketch.primitives.repeats import repeats
from tests.helpers import updates_of


@pytest.mark.parametrize(("length", "distinct"), [(1, 1), (700, 40), (700, 10**4)])
def test_only_each_keys_first_row_is_spared(length, distinct, run):
    updates, firsts = updates_of(length, distinct)[0], {}
    for row in np.flatnonzero(~updates.missing).tolist():
        firsts.setdefault(updates.keys[row], row)
    is_repeat, count = run(repeats, updates)
    assert (np.flatnonzero(~is_repeat).tolist(), count) == (list(firsts.values()), len(firsts))
