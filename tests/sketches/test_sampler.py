import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy

import gpusketch as gs
from gpusketch.primitives.count_from import count_from
from tests.helpers import STREAMS, assert_covers, assert_unbiased, sketch_of, with_chunks


def sampler(keys, weights=None, **options):
    return sketch_of(keys, weights, gs.MomentSampler, **options)


def test_each_sample_is_a_uniform_position_with_its_keys_weight_from_there_on(backend):
    keys = [5, 6, 5, None, 7, 6]
    weights = [2, 1, 3, 9, 0, 2]
    found = sampler(keys, weights, size=2000, backend=backend)._samples()
    pairs = [(5, 5), (5, 4), (6, 3), (5, 3), (5, 2), (5, 1), (6, 2), (6, 1)]
    tallies = [((found.keys == key) & (found.counts == count)).sum() for key, count in pairs]
    assert sum(tallies) == 2000
    assert stats.chisquare(tallies).pvalue > 1e-5


@pytest.mark.parametrize("total", [10**12, 2**63 - 1])
def test_positions_stay_uniform_in_a_huge_stream(total):
    sketch = sampler(["a", "a"], [total // 3, total - total // 3])
    assert stats.kstest(sketch.table / total, "uniform").pvalue > 1e-5
    assert float(total) ** 2.5 in gs.from_bytes(sketch.to_bytes()).moment(2.5)


def test_each_end_of_a_proved_moment_leaves_half_of_delta_to_chernoffs_bound():
    found = sampler(np.arange(50), 1000, size=4000, n_distinct=50, delta=0.05).moment(2)
    expected_sum = 4000 / (2 * np.sqrt(50))  # In units of the largest that a sample can be.
    over = found.value / found.lower - 1
    under = 1 - found.value / found.upper
    exponents = np.array([over**2 / (2 + over), under**2 / 2])
    assert np.exp(-expected_sum * exponents) == pytest.approx([0.025, 0.025])


def test_the_entropys_interval_is_maurer_and_pontils():
    sketch = sampler(np.arange(50), 1000, size=4000, delta=0.05)
    counts = sketch.table
    samples = np.log2(50_000) - (xlogy(counts, counts) - xlogy(counts - 1, counts - 1)) / np.log(2)
    log_odds = np.log(2 / 0.025)
    span = np.log2(50_000 * np.e)
    margin = stats.sem(samples) * np.sqrt(2 * log_odds) + 7 * span * log_odds / (3 * 3999)
    found = sketch.entropy()
    assert [found.lower, found.upper] == pytest.approx(samples.mean() + np.array([-margin, margin]))


def test_a_weight_is_so_many_repeats_and_any_split_gives_the_same_state(backend):
    random = np.random.default_rng(0)
    keys = random.zipf(1.5, 200)
    weights = random.integers(0, 5, 200)
    expected = sampler(np.repeat(keys, weights), size=30, backend="numpy")
    one_by_one = gs.MomentSampler(size=30, backend=backend)
    for row, update in enumerate(zip(keys, weights, strict=True)):
        one_by_one.update(*update)
        if row % 77 == 0:
            one_by_one.entropy()
    assert (
        one_by_one == sampler(keys, weights, size=30, backend=with_chunks(backend, 45)) == expected
    )


def test_small_batches_do_not_each_pay_for_all_the_samples(after):
    sketch = gs.MomentSampler(size=1000, backend=with_chunks("cpu", 100))
    passes = []
    after(count_from, lambda *_: passes.append(1))
    for start in range(0, 5000, 10):
        sketch.update(range(start, start + 10))
    sketch.entropy()
    assert 0 < len(passes) <= 5


@pytest.mark.parametrize("stream", STREAMS)
def test_estimates_are_unbiased_and_intervals_cover(stream):
    x = np.unique_counts(STREAMS[stream]).counts.astype(float)
    delta = 0.05
    samplers = [sampler(STREAMS[stream], size=400, delta=delta, seed=s) for s in range(300)]
    for k in (1, 1.5, 3, 6):
        found = [each.moment(k) for each in samplers]
        assert_unbiased(found, (x**k).sum(), false_alarm=1e-6)
        assert_covers(found, (x**k).sum(), delta)
        assert found[0].guaranteed == (k == 1)
        assert k > 3 or np.median([e.upper / e.lower for e in found]) < 1 + k / 2
    found = [each.entropy() for each in samplers]
    assert_covers(found, stats.entropy(x, base=2), delta)
    assert found[0].upper - found[0].lower < 2
    if stream in ("uniform", "zipf"):  # The others lie at an end, where the value is clipped.
        assert_unbiased(found, stats.entropy(x, base=2))


def test_for_accuracy_keeps_its_promise_on_the_worst_kind_of_stream():
    keys = np.concatenate([np.arange(999), np.full(10, -1)])  # One key holds half of F3.
    found = []
    for seed in range(100):
        sketch = gs.MomentSampler.for_accuracy(3, 1000, 0.5, 0.1, seed=seed)
        sketch.update(keys)
        found.append(sketch.moment(3))
    assert sum(abs(e.value / 1999 - 1) > 0.5 for e in found) <= stats.binom.isf(1e-5, 100, 0.1)
    assert_covers(found, 1999, 0.1)
    assert all(
        e.guaranteed and e.value / 1.501 <= e.lower and e.upper <= 2 * e.value for e in found
    )


def test_a_broken_promise_is_noticed():
    with pytest.warns(gs.SketchWarning, match="n_distinct is 5"):
        assert not sampler(range(100), n_distinct=5).moment(2).guaranteed


def test_the_ends():
    empty = gs.MomentSampler()
    one = sampler("a")
    assert (empty.moment(3).upper, empty.entropy().upper) == (0, 0)
    assert (one.moment(500).value, one.entropy().upper) == (1, 0)
    with pytest.raises(gs.CounterOverflowError, match="F_500"):
        sampler("a", 1000).moment(500)


def test_batches_of_changing_form_wait_together(after):
    sketch = gs.MomentSampler(size=1000)
    passes = []
    after(count_from, lambda *_: passes.append(1))
    for number in range(100):
        for keys in (number, ["a", None], np.array([0.5])):
            sketch.update(keys)
    assert (sketch.n_updates, sketch.n_missing, passes) == (400, 100, [])
    assert sketch == sampler([k for n in range(100) for k in (n, "a", None, 0.5)], size=1000)
    assert (sketch.n_updates, sketch.n_missing) == (400, 100)


def test_a_heavy_key_that_no_sample_hit_is_allowed_for():
    keys = np.arange(10**5 + 1)
    weights = np.append(np.ones(10**5, int), 60)
    found = [sampler(keys, weights, size=1000, seed=s).moment(3) for s in range(100)]
    assert sum(e.value == 10**5 + 60 for e in found) > 30  # The samples saw only single keys.
    assert_covers(found, 10**5 + 60**3, 0.01)
