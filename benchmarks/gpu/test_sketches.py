"""Sketches on a GPU, beside exact counting there."""

from typing import Any

import numpy as np
import pytest

import gpusketch as gs
from benchmarks.conftest import Race
from benchmarks.gpu.conftest import STREAMS, N, device_keys, waited


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("question", ["f2", "count"])
def test_against_exact_counting(race: Race, cupy: Any, stream: str, question: str) -> None:
    keys, kind = device_keys(stream), gs.CountSketch if question == "f2" else gs.HyperLogLog

    def answer(counts: Any) -> float:
        return float((counts**2 if question == "f2" else counts > 0).sum())

    def ours() -> Any:
        return getattr(kind(backend="cuda").update(keys), question)()

    peers = {
        "cupy.bincount, which needs small keys": lambda: answer(cupy.bincount(keys)),
        "cupy.unique": lambda: answer(cupy.unique(keys, return_counts=True)[1]),
    }
    (exact,) = {call() for call in peers.values()}
    assert exact in ours()
    race(f"cuda, {question} of 10^8 {stream} keys", ours, peers, items=N)


@pytest.mark.parametrize("stream", STREAMS)
def test_real_weights(race: Race, cupy: Any, torch: Any, stream: str) -> None:
    keys, weights = device_keys(stream), cupy.random.default_rng(1).random(N, cupy.float32)
    index, source = torch.from_dlpack(keys), torch.from_dlpack(weights)

    def added() -> float:
        totals = torch.zeros(10**6, device="cuda").index_add_(0, index, source)
        return float(totals.double().square().sum())

    def ours() -> Any:
        return gs.CountSketch(backend="cuda").update(keys, weights).f2()

    peers = {
        "index_add_ in float32, which needs small keys": waited(added),
        "cupy.bincount, which needs small keys": lambda: float(
            (cupy.bincount(keys, weights) ** 2).sum()
        ),
    }
    assert peers["cupy.bincount, which needs small keys"]() in ours()
    race(f"cuda, f2 of 10^8 {stream} keys with float32 weights", ours, peers, items=N, rounds=3)


def test_heavy_keys(race: Race, cupy: Any) -> None:
    keys = device_keys("Zipf")

    def ours() -> list[int]:
        return [key for key, _ in gs.CountSketch(track=100, backend="cuda").update(keys).top(10)]

    def by_sorting() -> list[int]:
        values, counts = cupy.unique(keys, return_counts=True)
        return list(values[cupy.argsort(-counts)[:10]].tolist())

    peers = {
        "cupy.bincount, which needs small keys": lambda: cupy.argsort(-cupy.bincount(keys))[
            :10
        ].tolist(),
        "cupy.unique": by_sorting,
    }
    assert all(call() == ours() for call in peers.values())
    race("cuda, top 10 of 10^8 Zipf keys", ours, peers, items=N, rounds=3)


def test_query(race: Race, cupy: Any) -> None:
    keys = device_keys("uniform")[: 10**7]
    sketch = gs.CountSketch(backend="cuda").update(keys)
    on_host, host_keys = sketch.to("cpu"), keys.get()
    assert sketch.query(keys) == on_host.query(host_keys)
    peers = {
        "ours, on the cpu back end": lambda: on_host.query(host_keys),
        "ours, with the answers downloaded": lambda: sketch.query(keys),
    }
    ours = waited(lambda: sketch.query(keys, on_device=True))
    race("cuda, query of 10^7 keys", ours, peers, items=len(keys), rival=next(iter(peers)))


@pytest.mark.parametrize("bits", [20, 63])
def test_host_keys(race: Race, cupy: Any, bits: int) -> None:
    import cupyx

    keys = np.random.default_rng(0).integers(0, 2**bits, N)
    pinned, target = cupyx.empty_pinned(N, np.int64), cupy.empty(N, np.int64)
    sketch, on_host = gs.CountSketch(backend="cuda"), gs.CountSketch(backend="cpu")
    peers = {
        "the bus alone: a copy from pinned memory": waited(lambda: target.set(pinned)),
        "cupy.asarray alone": waited(lambda: cupy.asarray(keys)),
        "ours, on the cpu back end": waited(lambda: on_host.update(keys)),
    }
    ours = waited(lambda: sketch.update(keys))
    race(
        f"cuda, 10^8 host keys of {bits} bits",
        ours,
        peers,
        items=N,
        rounds=5,
        rival=next(iter(peers)),
    )
    assert sketch == on_host


def test_quantiles(race: Race, cupy: Any) -> None:
    values = cupy.exp(cupy.random.default_rng(0).standard_normal(N, cupy.float32))

    def ours() -> Any:
        return gs.QuantileSketch(backend="cuda").update(values).quantile(0.99)

    def by_sorting() -> float:
        return float(cupy.sort(values)[N * 99 // 100 - 1])

    assert by_sorting() in ours()
    race("cuda, 99th percentile of 10^8 float32", ours, {"cupy.sort": by_sorting}, items=N)


def test_theta(race: Race, cupy: Any) -> None:
    keys = device_keys("uniform")

    def ours() -> Any:
        return gs.ThetaSketch(backend="cuda").update(keys).count()

    assert len(cupy.unique(keys)) in ours()
    race(
        "cuda, ThetaSketch of 10^8 keys",
        ours,
        {"cupy.unique": lambda: len(cupy.unique(keys))},
        items=N,
    )


def test_groups(race: Race, cupy: Any) -> None:
    keys, labels = device_keys("uniform"), cupy.random.default_rng(1).integers(0, 1000, N)

    def ours() -> Any:
        return gs.Grouped(gs.HyperLogLog(backend="cuda")).update(labels, keys).count()

    def by_sorting() -> Any:
        return cupy.bincount(cupy.unique(labels << 20 | keys) >> 20).get()

    assert np.abs(ours()["value"].to_numpy() / by_sorting() - 1).max() < 0.05
    peers = {"cupy.unique of both in one word": by_sorting}
    race("cuda, distinct keys of 10^8 in 1,000 groups", ours, peers, items=N, rounds=3)
