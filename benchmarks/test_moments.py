"""Distinct counts and moments. Every answer is checked before it is timed."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import datasketch
import datasketches
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from benchmarks.conftest import Race
from benchmarks.streams import N, make_keys


def filled(make: Callable[..., Any], keys: Any, backend: str, **options: Any) -> Any:
    sketch = make(backend=backend, **options)
    sketch.update(keys)
    return sketch


def off_by(found: Any, exact: float) -> str:
    assert not isinstance(found, gs.Estimate) or exact in found
    return f"off by {abs(float(found) / exact - 1):.2%}"


def with_errors(peers: dict[str, Callable[[], Any]], exact: float) -> dict[str, Callable[[], Any]]:
    return {f"{name}, {off_by(call(), exact)}": call for name, call in peers.items()}


def test_hyperloglog(race: Race, backend: str) -> None:
    random, exact = np.random.default_rng(0), 10**7
    keys = np.concatenate([random.permutation(exact) for _ in range(10)]) * 0x1234567
    series, database = pl.Series(keys), duckdb.connect()
    database.from_arrow(pa.table({"key": keys})).create("stream")
    query = "select approx_count_distinct(key) from stream"
    peers = with_errors(
        {"DuckDB": lambda: database.sql(query).fetchall()[0][0], "Polars": series.approx_n_unique},
        exact,
    )

    def ours() -> Any:
        return filled(gs.HyperLogLog, keys, backend).count()

    title, rival = f"{backend}, HyperLogLog, 10^8 keys", next(iter(peers))
    race(title, ours, peers, items=len(keys), goal=1.3, note=off_by(ours(), exact), rival=rival)


def test_hyperloglog_against_datasketches(race: Race, backend: str) -> None:
    keys = make_keys("wide ids")
    items, exact = keys.tolist(), len(np.unique_counts(keys).values)

    def theirs() -> float:
        sketch = datasketches.hll_sketch(14, datasketches.tgt_hll_type.HLL_8)
        deque(map(sketch.update, items), maxlen=0)  # It has no call for a batch.
        return sketch.get_estimate()

    def ours() -> Any:
        return filled(gs.HyperLogLog, keys, backend).count()

    peers = with_errors({"datasketches": theirs}, exact)
    race(
        f"{backend}, HyperLogLog, 10^7 keys",
        ours,
        peers,
        items=N,
        note=off_by(ours(), exact),
        rounds=3,
    )


def test_minhash(race: Race, backend: str) -> None:
    keys = np.random.default_rng(0).integers(0, 2**63, 200_000)
    items = keys.view("V8").tolist()  # Bytes, made beforehand: it takes nothing else.
    batches = [items[start : start + 500] for start in range(0, len(items), 500)]

    def theirs(parts: list[list[bytes]]) -> float:
        sketch = datasketch.MinHash(num_perm=128)
        deque(map(sketch.update_batch, parts), maxlen=0)
        return sketch.count()

    def ours() -> Any:
        return filled(gs.MinHash, keys, backend, size=128).count()

    peers = {
        "datasketch, whole": partial(theirs, [items]),
        "datasketch, by 500": partial(theirs, batches),
    }
    title, note = f"{backend}, MinHash(size=128), distinct keys", off_by(ours(), len(keys))
    race(title, ours, with_errors(peers, len(keys)), items=len(keys), goal=20, note=note)


def test_stable_sketch(race: Race, backend: str) -> None:
    keys = np.random.default_rng(0).integers(0, 2**63, 50_000)

    def theirs() -> float:
        random, sums = np.random.default_rng(0), np.zeros(1024)
        for weights in np.split(np.ones(len(keys)), 500):
            sums += weights @ random.standard_cauchy((len(weights), 1024))
        return float(np.median(np.abs(sums)))

    def ours() -> Any:
        return filled(gs.StableSketch, keys, backend, p=1, size=1024).norm()

    peers = with_errors({"NumPy standard_cauchy and matmul": theirs}, len(keys))
    title = f"{backend}, StableSketch(1, size=1024), distinct keys"
    race(title, ours, peers, items=len(keys), goal=8, note=off_by(ours(), len(keys)), rounds=5)


@pytest.mark.parametrize("stream", ["uniform", "Zipf"])
def test_moment_sampler(race: Race, backend: str, stream: str) -> None:
    keys = make_keys("wide ids") if stream == "uniform" else np.random.default_rng(0).zipf(1.2, N)

    def theirs() -> float:
        return float((np.unique(keys, return_counts=True)[1] ** 3.0).sum())

    def ours() -> Any:
        return filled(gs.MomentSampler, keys, backend, size=4096).moment(3)

    title = f"{backend}, MomentSampler(size=4096), F3 of {stream} keys"
    race(title, ours, {"numpy.unique": theirs}, items=N, goal=3, note=off_by(ours(), theirs()))


def test_ams_sketch(race: Race, backend: str) -> None:
    keys = np.random.default_rng(0).integers(0, 2**63, 10_000)

    def f2(on: str) -> Any:
        return filled(gs.AMSSketch, keys, on).f2()  # A short batch waits until it is asked about.

    ours, theirs = partial(f2, backend), partial(f2, "numpy")
    assert ours() == theirs()
    title, note = f"{backend}, default AMSSketch, distinct keys", off_by(ours(), len(keys))
    race(title, ours, {"our numpy back end": theirs}, items=len(keys), goal=10, note=note, rounds=4)


def test_l0_sketch(race: Race, backend: str) -> None:
    keys = make_keys("wide ids")

    def theirs() -> int:
        return len(np.unique(keys, return_counts=True)[1])

    def ours() -> Any:
        return filled(gs.L0Sketch, keys, backend).count()

    title = f"{backend}, default L0Sketch"
    race(title, ours, {"numpy.unique": theirs}, items=N, note=off_by(ours(), theirs()))
