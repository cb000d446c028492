"""A count of keys, from how many cells of each level hold none, one, or more."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from gpusketch.estimate import Estimate
from gpusketch.sketches.distinct.estimators import at_most, collision_slack

_INFORMATION = 4.36  # Fisher's, about the count's logarithm, from a bucket of every level.


def occupancy_miss(width: int, epsilon: float) -> float:
    deviations = math.log1p(epsilon) * math.sqrt(_INFORMATION * width)
    return math.erfc(deviations / math.sqrt(2))


def count_from_occupancy(
    lone: NDArray[np.intp], crowded: NDArray[np.intp], width: int, delta: float, rows: float
) -> Estimate[float]:
    """By maximum likelihood, taking each cell's number of keys as Poisson."""
    from scipy.optimize import brentq
    from scipy.special import gammainc

    least = float(lone.sum() + 2 * crowded.sum())
    if not crowded.any():
        return Estimate(least, least, least, 1 - delta, guaranteed=True)
    shares = 0.5 ** np.minimum(np.arange(1, len(lone) + 1), len(lone) - 1) / width

    def slope(log_count: float) -> float:
        loads = math.exp(log_count) * shares
        pull = loads**2 * np.exp(-loads) / gammainc(2, loads)
        return float(lone.sum() + crowded @ pull - (width - crowded) @ loads)

    most = math.log(2.0**64)
    value = max(math.exp(brentq(slope, 0, most) if slope(most) < 0 else most), least)
    loads = value * shares
    empty = np.exp(-loads)
    by_cell = empty * (loads**2 + loads * (1 - loads) ** 2 + loads**4 * empty / gammainc(2, loads))
    # The model lets the count itself vary, by 1 / count, and here it is fixed.
    variance = max(1 / max(width * float(by_cell.sum()), 0.01) - 1 / value, 0)
    factor = math.exp(-NormalDist().inv_cdf(delta / 2) * math.sqrt(variance))
    lower, upper = max(value / factor - 0.5, least), value * factor + collision_slack(delta)
    return at_most(Estimate(value, lower, upper, 1 - delta, guaranteed=False), rows, least)
