"""Distinct counts from minimum hashes and from HyperLogLog's registers."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.estimate import Estimate

_HLL_VARIANCE = 3 * math.log(2) - 1  # Relative, times the number of registers, for large counts.
_LEAST_LOAD = 0.05  # Below it the two error terms are constant, and their formulas ill-conditioned.


def gamma_miss(shape: float, epsilon: float) -> float:
    """For an estimate that is the count times (shape - 1), over a gamma variate."""
    from scipy.special import gammainc, gammaincc

    too_low = gammaincc(shape, (shape - 1) / (1 - epsilon)) if epsilon < 1 else 0.0
    return float(too_low + gammainc(shape, (shape - 1) / (1 + epsilon)))


def hyperloglog_miss(precision: int, epsilon: float) -> float:
    return gamma_miss(2**precision / _HLL_VARIANCE, epsilon)


def count_from_minima(
    minima: NDArray[np.uint64], delta: float, rows: float = math.inf
) -> Estimate[float]:
    """-ln(1 - u) of the least of n uniforms is exponential with rate n, so the sum is gamma."""
    if (minima == 2**64 - 1).all():
        return Estimate(0.0, 0.0, 0.0, 1 - delta, guaranteed=True)
    shares = np.minimum((minima + 0.5) * 2.0**-64, 1 - 2.0**-53)
    value = (len(minima) - 1) / -math.fsum(np.log1p(-shares))
    lower, upper = _gamma_interval(value, len(minima), delta)
    value, lower, upper = (max(each, 1.0) for each in (value, lower, upper))
    return at_most(Estimate(value, lower, upper, 1 - delta, guaranteed=True), rows, 1.0)


def jaccard_from_minima(
    mine: NDArray[np.uint64], theirs: NDArray[np.uint64], delta: float
) -> Estimate[float]:
    """Two minima agree with probability J. The interval is Clopper and Pearson's."""
    from scipy.special import betaincinv

    size, agreeing = len(mine), int(np.count_nonzero(mine == theirs))
    value = lower = upper = agreeing / size
    if not ((mine == 2**64 - 1).all() or (theirs == 2**64 - 1).all()):
        if agreeing > 0:
            lower = float(betaincinv(agreeing, size - agreeing + 1, delta / 2))
        if agreeing < size:
            upper = 1 - float(betaincinv(size - agreeing, agreeing + 1, delta / 2))
    return Estimate(value, lower, upper, 1 - delta, guaranteed=True)


def count_from_registers(
    registers: NDArray[np.uint8], delta: float, rows: float = math.inf
) -> Estimate[float]:
    """Ertl's improved estimator (arXiv 1702.01284), less its bias of order 1 / registers."""
    size = len(registers)
    top = 65 - (size.bit_length() - 1)
    shares = np.bincount(registers, minlength=top + 1) / size
    if shares[0] == 1:
        return Estimate(0.0, 0.0, 0.0, 1 - delta, guaranteed=True)
    inner = math.fsum(shares[1:top] * 0.5 ** np.arange(1, top))
    mean = _sigma(shares[0])[0] + inner + _tau(1 - shares[top]) * 0.5 ** (top - 1)
    load = min(1 / (2 * math.log(2) * mean), 2.0**64 / size) if mean else 2.0**64 / size
    bias, variance = _error_terms(max(load, _LEAST_LOAD))
    seen = float(np.count_nonzero(registers))
    value = max(size * load / (1 + bias / size), seen)
    lower, upper = _gamma_interval(value, size / variance, delta)
    lower, upper = max(lower - 0.5, seen), upper + collision_slack(delta)
    return at_most(Estimate(value, lower, upper, 1 - delta, guaranteed=False), rows, seen)


def at_most(count: Estimate[float], rows: float, surely: float) -> Estimate[float]:
    """No more keys than rows. It is exact only if that many are `surely` there."""
    if surely >= rows:
        return Estimate(surely, surely, surely, count.confidence, guaranteed=True)
    value, upper = min(count.value, rows), min(count.upper, rows)
    return replace(count, value=value, lower=min(count.lower, max(rows - 1, surely)), upper=upper)


def collision_slack(delta: float) -> float:
    """Among few keys, collisions are rare and Poisson, whose tail passes a normal one by this."""
    return 0.5 + NormalDist().inv_cdf(delta / 2) ** 2 / 6


def _gamma_interval(value: float, shape: float, delta: float) -> tuple[float, float]:
    from scipy.special import gammainccinv, gammaincinv

    low, high = (float(end(shape, delta / 2)) / (shape - 1) for end in (gammaincinv, gammainccinv))
    return value * min(low, 1), value * max(high, 1)


def _error_terms(load: float) -> tuple[float, float]:
    """The relative bias and variance, each times the number of registers, by the delta method.

    At `load` keys a register, one is at most k with probability exp(-load / 2^k).
    """
    below = np.exp(-load * 0.5 ** np.arange(128))
    chances, empty = np.diff(below, prepend=0), float(below[0])
    height, slope, curvature = _sigma(empty)
    effects = np.concatenate([[slope], 0.5 ** np.arange(1, 128)])
    mean = height + chances[1:] @ effects[1:]
    spread = float(chances @ (effects - chances @ effects) ** 2 / mean**2)
    # The model lets the count itself vary, by 1 / load, and here it is fixed.
    return spread - curvature * empty * (1 - empty) / (2 * mean), spread - 1 / load


def _sigma(x: float) -> tuple[Any, Any, Any]:
    """Ertl's term for the empty registers, and its first two derivatives."""
    powers = 2.0 ** np.arange(1, 64)
    terms = powers / 2 * x ** (powers - 2)
    return x + x * x * terms.sum(), 1 + x * (terms @ powers), terms @ (powers * (powers - 1))


def _tau(x: float) -> float:
    """Ertl's term for the full ones."""
    halvings = 0.5 ** np.arange(1, 64)
    return max(float(1 - x - (1 - x**halvings) ** 2 @ halvings) / 3, 0.0)
