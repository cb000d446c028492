import pytest

from gpusketch.primitives.number_keys import number_keys
from gpusketch.primitives.updates import Updates
from tests.helpers import updates_of


@pytest.mark.parametrize(("distinct", "dtype"), [(1, "u8"), (40, "i1"), (900, "u8"), (900, "i2")])
def test_a_number_leads_back_to_its_key_and_first_row(distinct, dtype, run):
    keys = updates_of(900, distinct)[0].keys.astype(dtype)
    numbers, records, used = run(number_keys, Updates(keys))
    assert records[numbers, 0].tolist() == [key % 2**64 for key in keys.tolist()]
    firsts = [numbers.tolist().index(number) for number in range(used.item())]
    assert records[: used.item(), 1].tolist() == firsts
