"""Draws docs/performance.png from the last `make bench`: each ratio that has a goal."""

import json
from pathlib import Path

from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[1]


def main() -> None:
    runs = json.loads((ROOT / "build" / "bench.json").read_text())["benchmarks"]
    found = [run["extra_info"] for run in runs if run["extra_info"]["goal"]]
    figure, axes = plt.subplots(figsize=(11, 0.22 * len(found) + 1.2), layout="constrained")
    rows, ratios = range(len(found)), [each["ratio"] for each in found]
    colours = ["C0" if each["ratio"] >= each["goal"] else "C1" for each in found]
    axes.barh(rows, ratios, color=colours)
    for row, ratio in enumerate(ratios):
        axes.text(0.105, row, f"{ratio:.3g}x", color="white", va="center", weight="bold")
    axes.plot([each["goal"] for each in found], rows, "k|", markersize=14, label="our goal")
    axes.set_yticks(rows, [each["title"] for each in found])
    axes.set(xscale="log", xlim=(0.1, 100), ylim=(len(found), -1))
    axes.set_xticks(ticks := [0.1, 1, 10, 100], map(str, ticks))
    axes.set_xlabel("our speed over the peer's, in the same run")
    axes.legend(loc="lower right")
    figure.savefig(ROOT / "docs" / "performance.png", dpi=85)


if __name__ == "__main__":
    main()
