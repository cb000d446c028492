"""HyperLogLog and MinHash against exact counts, over many seeds."""

import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.sketches.hyperloglog import counts_from_ranks
from gpusketch.sketches.minhash import counts_from_minima
from tests.helpers import (
    STREAMS,
    assert_covers,
    assert_unbiased,
    random_keys,
    sketch_of,
    small_gpu,
    with_chunks,
)

DELTA = 0.05
KEYS = STREAMS | {f"{n} keys": np.arange(n) for n in (2, 3, 10, 40, 160, 640)}
KEYS |= {
    "high bits": np.arange(4000) << 52,
    "grid": np.arange(4000) % 64 + (np.arange(4000) // 64 << 32),
}


def counts_from_registers(registers, delta, rows):
    ranks = np.array([np.bincount(each, minlength=64) for each in registers])
    return counts_from_ranks(ranks, registers.shape[1], delta, rows)


def estimates(estimator, tables):
    """The counts before they are cut to the number of rows, which trades a bias for less error."""
    found = estimator(np.array(tables), DELTA, np.full(len(tables), np.inf))
    return [found.at(place, 1 - DELTA) for place in range(len(tables))]


def counts(keys, kind, seeds, **size):
    estimator = counts_from_registers if kind is gs.HyperLogLog else counts_from_minima
    tables = [sketch_of(keys, None, kind, **size, seed=seed).table for seed in range(seeds)]
    return estimates(estimator, tables)


@pytest.mark.parametrize("kind", [gs.HyperLogLog, gs.MinHash, gs.L0Sketch])
def test_there_are_no_more_keys_than_rows(kind):
    keys = np.ma.masked_greater(np.arange(2100), 1999)
    found = [
        sketch_of(keys, None, kind, epsilon=0.2, delta=DELTA, seed=s).count() for s in range(200)
    ]
    assert all(e.lower <= e.value <= e.upper <= 2000 and not e.exact for e in found)
    assert_covers(found, 2000, DELTA)
    assert str(kind().update(["a", None]).count()) == "1 (exact)"


@pytest.mark.parametrize("stream", KEYS)
@pytest.mark.parametrize("precision", [4, 8])
def test_hyperloglog_is_unbiased_and_covers(stream, precision):
    exact = len(np.unique(KEYS[stream]))
    found = counts(KEYS[stream], gs.HyperLogLog, 400, precision=precision)
    assert_unbiased(found, exact, allowance=0.1 / 2**precision + (exact < 4) / 2**precision)
    assert_covers(found, exact, DELTA)
    assert np.std([e.value for e in found]) < 1.35 * 1.04 / 2 ** (precision / 2) * exact


@pytest.mark.parametrize("precision", [4, 11, 18])
@pytest.mark.parametrize("count", [10**7, 10**10, 10**14])
def test_hyperloglog_far_beyond_what_a_test_can_stream(precision, count):
    """Registers drawn from their law: the highest of n / m geometric variates."""
    size = 2**precision
    variates = np.random.default_rng(precision).exponential(size=(60 if size > 16 else 3000, size))
    ranks = np.ceil(np.log2(count / size / variates)).clip(0, 65 - precision)
    found = estimates(counts_from_registers, ranks.astype(np.uint8))
    assert_unbiased(found, count)
    assert_covers(found, count, DELTA + 0.005)  # Sixteen registers are far from asymptotic.


def test_hyperloglogs_interval_is_as_wide_as_its_standard_error_says():
    (found,) = counts(np.arange(10**6), gs.HyperLogLog, 1, precision=12)
    width = 2 * stats.norm.isf(DELTA / 2) * 1.04 / 2**6
    assert (found.upper - found.lower) / found.value == pytest.approx(width, rel=0.01)


def test_hyperloglog_at_the_highest_precision_on_real_hashes():
    found = counts(np.arange(700_000), gs.HyperLogLog, 100, precision=18)
    assert_unbiased(found, 700_000)
    assert_covers(found, 700_000, DELTA)


def test_full_registers_give_a_finite_count():
    (found,) = estimates(counts_from_registers, np.full((1, 16), 61, np.uint8))
    assert 2**63 < found.value <= 2**64


@pytest.mark.parametrize("stream", KEYS)
def test_minhash_counts_follow_their_exact_law(stream):
    exact = len(np.unique(KEYS[stream]))
    found = counts(KEYS[stream], gs.MinHash, 300, size=20)
    if exact > 3:  # No estimate is below 1.
        assert stats.kstest([19 * exact / e.value for e in found], "gamma", (20,)).pvalue > 1e-5
    assert_covers(found, exact, DELTA)


@pytest.mark.parametrize("shared", [0, 1, 50, 190, 200])
def test_jaccard_is_unbiased_and_covers(shared):
    pair = np.arange(200), np.arange(200 - shared, 400 - shared)
    found = [
        gs.MinHash.jaccard(
            *(sketch_of(k, None, gs.MinHash, size=64, delta=DELTA, seed=s) for k in pair)
        )
        for s in range(300)
    ]
    assert_unbiased(found, shared / (400 - shared))
    assert_covers(found, shared / (400 - shared), DELTA)
    exact = stats.binomtest(round(found[0].value * 64), 64).proportion_ci(1 - DELTA)
    assert (found[0].lower, found[0].upper) == pytest.approx(exact)


@pytest.mark.parametrize("kind", [gs.HyperLogLog, gs.MinHash])
def test_an_empty_sketch_counts_0_and_repeats_change_nothing(kind, backend):
    sketch = gs.from_bytes(kind(epsilon=0.3).to_bytes(), backend)
    assert sketch.count() == gs.Estimate(0.0, 0.0, 0.0, 0.99, True)
    sketch.update(["a", "b"] * 4, [2**62] * 8)
    assert sketch == sketch_of(["b", "a"], 1e-300, kind, epsilon=0.3)
    assert sketch.count().guaranteed == (kind is gs.MinHash)


def test_jaccard_with_an_empty_sketch():
    empty = gs.MinHash()
    full = sketch_of("a", None, gs.MinHash)
    assert (empty.jaccard(empty).lower, empty.jaccard(full).upper) == (1, 0)


def test_sizes_are_the_smallest_that_keep_epsilon():
    def miss(size):
        return stats.gamma.sf((size - 1) / 0.9, size) + stats.gamma.cdf((size - 1) / 1.1, size)

    assert gs.MinHash().size == 672
    assert miss(672) <= 0.01 < miss(671)
    assert gs.MinHash(size=672).epsilon == pytest.approx(0.1, rel=1e-3)
    assert [gs.HyperLogLog(epsilon=e).precision for e in (0.9, 0.1, 0.025, 0.006)] == [
        4,
        10,
        14,
        18,
    ]


@pytest.mark.cuda
@pytest.mark.parametrize(("shared_bytes", "plan"), [(256, "shared"), (255, "global")])
def test_both_cuda_plans(shared_bytes, plan, launches):
    batch = random_keys(1500), np.arange(1500) % 3, gs.HyperLogLog
    found = sketch_of(
        *batch, precision=6, backend=with_chunks("cuda", 750, small_gpu(shared_bytes))
    )
    assert found == sketch_of(*batch, precision=6, backend="numpy")
    assert [name for name, _ in launches] == [f"scatter_max_{plan}"] * 2
