import numpy as np
import pytest

from gpusketch.primitives.sort_by_group import sort_by_group


@pytest.mark.parametrize("dtype", ["i8", "f8"])
def test_each_groups_pairs_come_together(dtype, run):
    groups = (np.arange(900) ** 2 % 11).astype("i4")  # Some groups are empty.
    keys, totals = np.arange(900, dtype="u8"), (np.arange(900) * -1.5).astype(dtype)
    ends = np.cumsum(np.bincount(groups), dtype="u4")
    rows, found = run(sort_by_group, groups, keys, totals, ends)
    assert sorted(rows) == keys.tolist()
    assert groups[rows].tolist() == sorted(groups)
    assert (found.dtype, found.tolist()) == (totals.dtype, totals[rows].tolist())
