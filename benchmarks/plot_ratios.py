"""Draws docs/performance.png from the last `make bench`: the main jobs, against the fastest
peer."""

import json
from operator import truediv
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[1]
# How each benchmark's title starts, and its label in the picture.
_JOBS = {
    "against exact F2, wide ids": "F2 of 63-bit ids",
    "against exact F2, small ids": "F2 of small ids",
    "HyperLogLog, 10^8 keys": "distinct integers",
    "HyperLogLog of Arrow text": "distinct texts",
    "QuantileSketch against numpy.quantile": "99th percentile",
    "distinct in 1,000 groups": "distinct, 1,000 groups",
    "distinct in 600,000 groups": "distinct, 600,000 groups",
    "99th percentile in 1,000 groups": "99th percentile, 1,000 groups",
    "99th percentile in 600,000 groups": "99th percentile, 600,000 groups",
    "a sketch table": "building a sketch table",
    "profile of": "profile of a table",
    "diff of": "difference of two tables",
    "similar texts, Jaccard": "near-duplicate texts",
    "similar vectors, embeddings": "near-duplicate embeddings",
    "components of 2^17": "components of a sparse graph",
    "gaussian, dense": "Gaussian projection",
    "hadamard, dense": "Hadamard projection",
    "svd": "singular values",
}


def _ratio_to_the_fastest(runs: list[Any], title: str) -> float:
    (run,) = (run for run in runs if run["extra_info"]["title"].startswith(f"cpu, {title}"))
    peers = run["extra_info"]["peer_seconds"].values()
    return float(min(median(map(truediv, theirs, run["stats"]["data"])) for theirs in peers))


def main() -> None:
    runs = json.loads((ROOT / "build" / "bench.json").read_text())["benchmarks"]
    ratios = [_ratio_to_the_fastest(runs, title) for title in _JOBS]
    figure, axes = plt.subplots(figsize=(9, 0.26 * len(ratios) + 0.8), layout="constrained")
    colours = ["C0" if ratio >= 1 else "C1" for ratio in ratios]
    bars = axes.barh(list(_JOBS.values()), [ratio - 1 for ratio in ratios], left=1, color=colours)
    axes.bar_label(bars, [f"{ratio:#.2g}".rstrip(".") + "x" for ratio in ratios], padding=3)
    axes.axvline(1, color="black")
    axes.set(xscale="log", xlim=(0.1, 30), ylim=(len(ratios), -1))
    axes.set_xticks([0.1, 1, 10], ["0.1x", "1x", "10x"])
    axes.set_xlabel("our speed over the fastest peer's, on two CPU cores")
    figure.savefig(ROOT / "docs" / "performance.png", dpi=85)


if __name__ == "__main__":
    main()
