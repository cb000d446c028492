import pytest

from gpusketch.primitives.count_marks import count_marks
from tests.helpers import placed_updates


@pytest.mark.parametrize("bits", [5, 16])
def test_marks_never_outnumber_the_keys(bits, run):
    updates, places, rows = placed_updates(900, 60)
    exact = [len({key for slab, key, _ in rows if slab == each}) for each in range(5)]
    marks = run(count_marks, updates, places, 5, bits)
    assert marks.tolist() == count_marks.reference(updates, places, 5, bits).tolist()
    assert (marks <= exact).all()
    assert (marks.tolist() == exact) == (bits == 16)
