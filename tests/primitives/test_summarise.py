import math

import numpy as np
import pytest

from gpusketch.backends import resolve
from gpusketch.primitives.summarise import read_summary, summarise
from gpusketch.primitives.updates import Updates


def summary_of(name, weights, missing=None):
    backend = resolve(name)
    return read_summary(backend, backend.from_host(weights), missing)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_integer_sums_are_exact_past_64_bits(kind, backend):
    limits = np.iinfo(kind)
    weights = np.random.default_rng(0).integers(limits.min, limits.max, 777, kind)
    weights[:2] = limits.min, limits.max
    missing = np.arange(777) % 5 == 4
    sizes = [abs(weight) for weight in weights[~missing].tolist()]
    assert summary_of(backend, weights, missing) == (sum(sizes), max(sizes), kind[0] == "i", False)


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_float_sums(kind, backend):
    weights = (np.arange(-400, 300) / 8).astype(kind)
    assert summary_of(backend, weights) == (np.abs(weights).sum(), 50, True, True)
    assert summary_of(backend, weights[400::8]) == (703, 37, False, False)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_weight_that_is_not_finite_shows_unless_it_is_missing(bad, backend):
    weights = np.ones(300)
    weights[299] = bad
    assert not math.isfinite(summary_of(backend, weights).total)
    assert summary_of(backend, weights, ~np.isfinite(weights)) == (299, 1, False, False)


def test_the_five_words(run):
    assert run(summarise, Updates(None, np.array([-(2**40), 3]))).tolist() == [2**40, 1, 0, 3, 256]
