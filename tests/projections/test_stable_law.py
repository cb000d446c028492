import numpy as np
import pytest
from scipy import stats

from gpusketch.projections.stable_law import median_size, norm_with_interval, size_probability


@pytest.mark.parametrize("p", [0.1, 0.25, 0.5, 0.9, 1, 1.1, 1.5, 1.9, 2])
def test_the_law_is_scipys(p):
    for size in (0.1, 0.9, 3, 50):
        expected = 2 * stats.levy_stable.cdf(size, p, 0) - 1
        assert size_probability(p, size) == pytest.approx(expected, abs=1e-7)
    assert stats.levy_stable.cdf(median_size(p), p, 0) == pytest.approx(0.75, abs=1e-7)


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-8, 1e-12])
def test_the_median_is_continuous_where_the_formula_is_singular(gap):
    for p, limit in ((1 - gap, 1), (1 + gap, 1), (2 - gap, stats.norm.ppf(0.75) * np.sqrt(2))):
        assert median_size(p) == pytest.approx(limit, abs=gap + 1e-10)


def test_the_interval_is_between_order_statistics():
    samples = np.arange(1.0, 101)
    dropped = int(stats.binom.ppf(0.025, 100, 0.5)) - 1
    assert norm_with_interval(-samples, 0 * samples, 1, 0.05) == pytest.approx(
        (50.5, 1 + dropped, 100 - dropped)
    )


def test_too_few_samples_give_no_interval():
    assert norm_with_interval(np.ones(7), np.zeros(7), 1, 0.01)[1:] == (0, np.inf)
    assert norm_with_interval(np.ones(8), np.zeros(8), 1, 0.01)[1:] == pytest.approx((1, 1))
