import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.backends.cpu import INSTRUCTION_SETS, CpuBackend
from gpusketch.randomness import Purpose, mix_keys
from tests.helpers import assert_covers, assert_unbiased, exact_mix, random_keys


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [(3000, 3000, n) for n in (0, 30, 1500, 3000)] + [(20_000, 40, 40), (20_000, 300, 100)],
)
def test_intervals_cover_as_they_say(first, second, shared):
    either = first + second - shared
    found = []
    for seed in range(400):
        a, b = (gs.ThetaSketch(size=128, delta=0.05, seed=seed) for _ in range(2))
        for _ in range(2):  # With no repeats, the rows would cap the estimate, and so bias it.
            a.update(np.arange(first)), b.update(np.arange(first - shared, either))
        sets = a, a | b, a & b, a.without(b), b.without(a)
        found.append([a.jaccard(b), *(each.count() for each in sets)])
    exact = shared / either, first, either, shared, first - shared, second - shared
    for estimates, right in zip(zip(*found, strict=True), exact, strict=True):
        assert_covers(estimates, right, 0.05)
        assert_unbiased(estimates, right)


def test_each_end_of_a_count_leaves_half_of_delta_in_a_binomial_tail():
    sketch = gs.ThetaSketch(size=128, delta=0.05).update(np.tile(np.arange(10**6), 2))
    found = sketch.count()
    chance = int(sketch.table[-1]) / 2**63
    tails = stats.binom.sf(127, found.lower, chance), stats.binom.cdf(128, found.upper, chance)
    assert tails == pytest.approx([0.025, 0.025], rel=1e-3)


def test_small_sets_are_exact(backend):
    a, b = (gs.ThetaSketch(backend=backend).update(np.arange(n, n + 90) % 100) for n in (0, 40))
    answers = [each.count() for each in (a, a | b, a & b, a.without(b))] + [a.jaccard(b)]
    assert [each.value for each in answers] == [90, 100, 80, 10, 0.8]
    assert all(each.exact for each in answers)


def test_it_keeps_the_least_hashes_and_the_next(backend):
    keys = random_keys(3000)
    mixer = mix_keys(7, Purpose.THETA, 1)[0]
    sketch = gs.ThetaSketch(size=20, seed=7, backend=backend).update(np.tile(keys, 2))
    assert sketch.table.tolist() == sorted(exact_mix(k, mixer) >> 1 for k in keys.tolist())[:21]


@pytest.mark.parametrize("hashing", ["gpusketch", "datasketches"])
@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize("distinct", [900, 10**6])
def test_cpu_threads_and_instruction_sets(distinct, instruction_set, hashing):
    keys = random_keys(400_000) % distinct
    backend = CpuBackend(3, instruction_set)
    found, expected = (gs.ThetaSketch(hashing=hashing, backend=b) for b in (backend, "numpy"))
    assert found.update(keys) == expected.update(keys)


def test_set_operations_compose():
    a, b, c = (gs.ThetaSketch().update(np.arange(0, 600_000, n)) for n in (2, 3, 5))
    assert 80_000 in (a & b).without(c).count()
    assert 140_000 in ((a & b) | (a & c)).count()
    assert (a & gs.ThetaSketch()).count().exact
