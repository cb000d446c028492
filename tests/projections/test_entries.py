"""Entries against SciPy's laws. Each comparison has a false-alarm rate of FALSE_ALARM."""

import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from tests.helpers import PROJECTIONS

FALSE_ALARM = 1e-6
Z = stats.norm.isf(FALSE_ALARM / 2)


def assert_share(hits, probability):
    assert stats.binomtest(int(hits.sum()), hits.size, probability).pvalue > FALSE_ALARM


def test_gaussian_entries_are_normal_far_into_the_tails():
    entries = gs.GaussianProjection(1024).matrix(30_000, dtype=np.float32) * 32
    for half in (entries[0::2], entries[1::2]):  # The two of a Box-Muller pair.
        assert stats.kstest(half[:, :1000].ravel(), "norm").pvalue > FALSE_ALARM
    for size in (1e-4, 3, 4, 4.5, 5):
        assert_share(entries > size, stats.norm.sf(size))
        assert_share(entries < -size, stats.norm.sf(size))


@pytest.mark.parametrize("p", [0.1, 0.5, 1, 1.3, 1.9, 2])
def test_stable_entries_follow_their_law_far_into_the_tails(p):
    entries = gs.StableProjection(1000, p).matrix(5000)
    for x in (-20, -2, -0.5, 0, 0.1, 1, 5):
        assert_share(entries < x, stats.levy_stable.cdf(x, p, 0))
    for rarity in (1e-4, 1e-5) if p < 1.5 else ():
        # P[|D| > x] tends to c x^-p.
        c = 2 / np.pi * np.sin(np.pi * p / 2) * stats.gamma(p).pdf(1) ** -1 / np.e
        assert_share(np.abs(entries) > (c / rarity) ** (1 / p), rarity)


@pytest.mark.parametrize("density", [1, 1 / 3, 0.001])
def test_signs_have_their_density_and_unit_variance(density):
    projection = (
        gs.RademacherProjection(500) if density == 1 else gs.AchlioptasProjection(500, density)
    )
    entries = projection.matrix(4000)
    assert np.abs(entries[entries != 0]) == pytest.approx(1 / np.sqrt(500 * density), rel=1e-6)
    assert_share(entries > 0, density / 2)
    assert_share(entries < 0, density / 2)


def test_a_sparse_column_has_one_even_pick_in_each_block():
    entries = gs.SparseProjection(100, sparsity=7).matrix(20_000)
    assert np.linalg.norm(entries, axis=0) == pytest.approx(1)
    for block in np.split(entries != 0, np.arange(1, 7) * 100 // 7):
        assert (block.sum(axis=0) == 1).all()
        assert stats.chisquare(block.sum(axis=1)).pvalue > FALSE_ALARM
    assert_share(entries[entries != 0] > 0, 0.5)
    assert [gs.SparseProjection(k).sparsity for k in (1, 2, 3, 16, 17, 1024)] == [1, 2, 3, 6, 7, 48]


@pytest.mark.parametrize(("n_components", "order"), [(5, 64), (40, 64), (64, 64), (99, 2048)])
def test_hadamard_rows_are_orthogonal_and_of_one_size(n_components, order):
    entries = gs.HadamardProjection(n_components, order).matrix() * np.sqrt(n_components)
    assert np.abs(entries) == pytest.approx(1)
    assert entries @ entries.T == pytest.approx(np.eye(n_components) * order)


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_rows_columns_and_nearby_seeds_are_uncorrelated(kind):
    def bounded(seed, offset=0):  # So that heavy tails have a variance.
        entries = PROJECTIONS[kind](400, seed=seed).matrix(2000, offset=offset)
        return np.arctan(entries / np.abs(entries[entries != 0][:99]).min().clip(0.02))

    def assert_uncorrelated(left, right):
        by_column = (left * right).sum(axis=0)
        assert abs(by_column.sum()) <= Z * np.linalg.norm(by_column)

    entries = bounded(7)
    # The sizes of a sparse column's entries depend on each other by design, as do a Hadamard one's.
    sizes = (np.abs(entries) - np.abs(entries).mean()).round(12)  # Equal sizes leave zeros.
    for lag in (1, 2, 4, 64, 128):
        for values in (entries,) if kind in ("sparse", "hadamard") else (entries, sizes):
            assert_uncorrelated(values[lag:], values[:-lag])
            assert_uncorrelated(values[:, lag:], values[:, :-lag])
    for other in (bounded(6), bounded(8), bounded(7 + 2**32), bounded(7, 2**32)):
        assert_uncorrelated(entries, other)
