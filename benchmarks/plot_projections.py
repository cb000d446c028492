"""Draws docs/projections.png: each projection's time, and its distortion on two kinds of points."""

import math
import time
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from scipy import sparse
from scipy.spatial.distance import pdist

import gpusketch as gs
from examples.flights import read_tables
from examples.points import days_as_points
from gpusketch.projections.kinds import make_projection

SIZES = [64, 128, 256, 512, 1024, 2048]
KINDS = {
    "Gaussian": ("gaussian", {}),
    "Rademacher": ("rademacher", {}),
    "Achlioptas": ("achlioptas", {}),
    "Sparse": ("sparse", {}),
    "Hadamard": ("hadamard", {}),
    "Achlioptas, density 1/64": ("achlioptas", {"density": 1 / 64}),
}


def projection(name: str, k: int, n_features: int, seed: int = 0) -> gs.Projection:
    kind, options = KINDS[name]
    return make_projection(kind, k, seed=seed, backend="cpu", n_features=n_features, **options)


def milliseconds(name: str, k: int, X: np.ndarray) -> float:
    best = math.inf
    for _ in range(4):
        gs.clear_cache()
        start = time.perf_counter()
        projection(name, k, X.shape[1]).transform(X)
        best = min(best, time.perf_counter() - start)
    return 1e3 * best


def worst_distortion(name: str, k: int, X: np.ndarray, exact: np.ndarray) -> float:
    images = (projection(name, k, X.shape[1], seed).transform(X) for seed in range(10))
    return float(np.mean([np.abs(pdist(Y) / exact - 1).max() for Y in images]))


def promised(n_points: int, k: int) -> float:
    return next(e for e in np.arange(0.02, 1, 0.002) if gs.min_dim(n_points, e) <= k)


def main() -> None:
    figure, (speed, *panels) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    dense = np.random.default_rng(0).standard_normal((8000, 8192), np.float32)
    for name in KINDS:
        speed.loglog(SIZES, [milliseconds(name, k, dense) for k in SIZES], "o-", label=name)
    speed.set(title="Time for 8,000 x 8,192 float32, cpu", ylabel="milliseconds")
    days = days_as_points(read_tables()[0])
    clouds = {"365 days of flights": days, "365 one-hot points": sparse.eye(*days.shape).toarray()}
    for panel, (title, X) in zip(panels, clouds.items(), strict=True):
        exact = pdist(X)
        for name in KINDS:
            panel.loglog(
                SIZES, [worst_distortion(name, k, X, exact) for k in SIZES], "o-", label=name
            )
        panel.loglog(SIZES, [promised(len(X), k) for k in SIZES], "k--", label="min_dim's promise")
        panel.set(title=title, ylabel="worst distortion, mean of 10 seeds", ylim=(0.025, 1.4))
        panel.set_yticks(ticks := [0.05, 0.1, 0.2, 0.5, 1], map(str, ticks))
    for panel in (speed, *panels):
        panel.set_xticks(SIZES, map(str, SIZES))
        panel.set_xlabel("n_components")
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    speed.set_yticks(ticks := [20, 50, 100, 200, 500, 1000], map(str, ticks))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(Path(__file__).parents[1] / "docs" / "projections.png", dpi=90)


if __name__ == "__main__":
    main()
