"""10^7 rows, from the input to the answer, against the fastest exact way, with one core each.

Polars fixes its threads when it is imported, so `make bench` runs this file in its own process.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pytest

import gpusketch as gs
from benchmarks import test_groups as groups
from benchmarks.answers import off_by
from benchmarks.conftest import Race
from benchmarks.streams import N, make_keys
from gpusketch.backends.cpu import INSTRUCTION_SETS, CpuBackend

pytestmark = pytest.mark.skipif(pl.thread_pool_size() > 1, reason="needs POLARS_MAX_THREADS=1")


@pytest.fixture(params=INSTRUCTION_SETS[:-1] or INSTRUCTION_SETS)
def core(request: pytest.FixtureRequest) -> CpuBackend:
    """One thread, with each set of vector instructions that the processor has."""
    return CpuBackend(1, request.param)


def named(core: CpuBackend, work: str) -> str:
    return f"one core, {core.instruction_set}, {work}"


def test_the_99th_percentile(race: Race, core: CpuBackend) -> None:
    values = np.random.default_rng(0).lognormal(3, 1, N)
    exact = float(np.quantile(values, 0.99, method="inverted_cdf"))

    def ours() -> Any:
        return gs.QuantileSketch(backend=core).update(values).quantile(0.99)

    peers = {
        "Polars": partial(pl.Series(values).quantile, 0.99),
        "numpy.partition": partial(np.partition, values, N * 99 // 100),
    }
    race(named(core, "99th percentile"), ours, peers, items=N, goal=3, note=off_by(ours(), exact))


@pytest.mark.parametrize(("spread", "goal"), [("small ids", 2), ("wide ids", 3)])
def test_f2(race: Race, core: CpuBackend, spread: str, goal: float) -> None:
    keys = make_keys(spread)

    def exactly(count: Any) -> int:
        counts = count(keys)
        return int(counts @ counts)

    def ours() -> Any:
        return gs.CountSketch(backend=core).update(keys).f2()

    peers = {"numpy.unique": partial(exactly, lambda keys: np.unique_counts(keys).counts)}
    note = off_by(ours(), peers["numpy.unique"]())
    if spread == "small ids":
        peers["numpy.bincount"] = partial(exactly, np.bincount)
    race(named(core, f"F2 of {spread}"), ours, peers, items=N, goal=goal, note=note)


@pytest.mark.parametrize(("spread", "goal"), [("Zipf (1.1)", 2.5), ("even", 1.4)])
def test_the_top_100(race: Race, core: CpuBackend, spread: str, goal: float) -> None:
    keys = make_keys("wide ids") if spread == "even" else np.random.default_rng(0).zipf(1.1, N)

    def exactly() -> Any:
        distinct, counts = np.unique_counts(keys)
        return distinct[np.argpartition(counts, -100)[-100:]]

    def ours() -> Any:
        # Among even keys the sketch rightly warns that heavier ones may be hidden.
        with warnings.catch_warnings(action="ignore", category=gs.SketchWarning):
            return gs.CountSketch(track=100, backend=core).update(keys).top(100)

    found = ours()
    assert all(np.count_nonzero(keys == key) in count for key, count in found[::10])
    assert spread == "even" or len({key for key, _ in found} & {*exactly()}) >= 98
    race(named(core, f"top 100, {spread}"), ours, {"numpy.unique": exactly}, items=N, goal=goal)


def test_query_against_update(race: Race, core: CpuBackend) -> None:
    keys = make_keys("wide ids")
    sketch = gs.CountSketch(backend=core).update(keys)
    _, _, places, counts = np.unique_all(keys)
    assert counts[places] in sketch.query(keys)
    peers = {"our own update": lambda: gs.CountSketch(backend=core).update(keys)}
    race(named(core, "query"), partial(sketch.query, keys), peers, items=N, goal=0.7)


def test_batches_of_100_keys(race: Race, core: CpuBackend) -> None:
    keys = make_keys("wide ids")

    def table_of(batches: list[Any]) -> Any:
        sketch = gs.CountSketch(backend=core)
        for batch in batches:
            sketch.update(batch)
        return sketch.table

    ours = partial(table_of, np.split(keys, N // 100))
    assert np.array_equal(ours(), table_of([keys]))
    peers = {"our own single batch": partial(table_of, [keys])}
    race(named(core, "batches of 100 keys"), ours, peers, items=N, goal=0.4)


@pytest.mark.parametrize(
    ("question", "n_groups", "options", "goal"),
    [
        ("distinct", 1000, {"precision": 10}, 1.3),
        ("distinct", 600_000, {}, 3.5),
        ("99th percentile", 1000, {}, 3.5),
        ("99th percentile", 600_000, {}, 3),
    ],
)
def test_groups(
    race: Race, core: CpuBackend, question: str, n_groups: int, options: dict[str, int], goal: float
) -> None:
    table = groups.events(n_groups, is_even=n_groups == 1000)
    title = named(core, f"{question} in {n_groups:,} groups")
    ours = partial(groups.ours, table, question, core, **options)
    groups.race_groups(race, title, ours, groups.polars_peers(table, question), goal)


def large_updates() -> dict[str, Any]:
    """Functions of a back end, each of which first needs its input."""
    random = np.random.default_rng(0)

    def plain(kind: Any, make_input: Any) -> Any:
        return make_input, lambda given, backend: kind(backend=backend).update(given)

    def grouped(question: str, n_groups: int, **options: int) -> Any:
        make_input = partial(groups.events, n_groups, is_even=n_groups == 1000)
        return make_input, lambda given, backend: groups.cube_of(
            given, question, backend, **options
        )

    tracking = partial(gs.CountSketch, track=100)
    return {
        "quantiles": plain(gs.QuantileSketch, partial(random.lognormal, 3, 1, N)),
        "small ids": plain(gs.CountSketch, partial(make_keys, "small ids")),
        "wide ids": plain(gs.CountSketch, partial(make_keys, "wide ids")),
        "tracking Zipf keys": plain(tracking, partial(random.zipf, 1.1, N)),
        "tracking even keys": plain(tracking, partial(make_keys, "wide ids")),
        "distinct in 1,000 groups": grouped("distinct", 1000, precision=10),
        "distinct in 600,000 groups": grouped("distinct", 600_000),
        "quantiles in 1,000 groups": grouped("99th percentile", 1000),
        "quantiles in 600,000 groups": grouped("99th percentile", 600_000),
    }


@pytest.mark.parametrize("work", large_updates())
def test_two_cores_against_one(race: Race, work: str) -> None:
    make_input, update = large_updates()[work]
    given = make_input()
    one, two = (partial(update, given, CpuBackend(threads)) for threads in (1, 2))
    assert one() == two()
    race(f"two cores, an update: {work}", two, {"one core": one}, items=N, goal=1.7, rounds=5)
