"""What `make demo` runs: python -m examples.demo."""

import time

import numpy as np

import gpusketch as gs
from examples import points, regression, routes, streams, tables
from examples.flights import read_tables


def print_rate() -> None:
    sketch = gs.CountSketch()
    length = 5 * 10**6 if sketch.backend == "numpy" else 5 * 10**7
    keys = np.random.default_rng(0).integers(0, 2**63, length)
    start = time.perf_counter()
    sketch.update(keys)
    rate = length / (time.perf_counter() - start) / 1e6
    print(f"\nBack end: {sketch.backend}. {length:,} int64 keys at {rate:,.0f} million a second.")


def main() -> None:
    flights, planes = read_tables()
    streams.run(flights, planes)
    tables.run(flights)
    points.run(flights)
    regression.run(flights)
    routes.run(flights)
    print_rate()


if __name__ == "__main__":
    main()
