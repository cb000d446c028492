import pytest

from gpusketch.primitives.least_hashes import least_hashes
from gpusketch.primitives.updates import NO_MIXING
from gpusketch.randomness import Purpose, mix_keys
from tests.helpers import exact_mix, updates_of


@pytest.mark.parametrize(("below", "count"), [(2**63 - 1, 7), (2**60, 999), (1, 5)])
@pytest.mark.parametrize("is_mixed", [True, False])
def test_the_least_are_among_those_found(below, count, is_mixed, run):
    (updates, pairs), keys = updates_of(900, 400, 0), mix_keys(1, Purpose.THETA, 1)
    hashes = {(exact_mix(key, keys[0]) if is_mixed else key) >> 1 for key, n in pairs if n}
    passing = sorted(each for each in hashes if each < below)
    found, used = run(least_hashes, keys if is_mixed else NO_MIXING, updates, below, count)
    assert set(passing[:count]) <= set(found[: used.item()].tolist()) <= set(passing)
