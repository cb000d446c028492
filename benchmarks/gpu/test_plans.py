"""The plan that is chosen, beside each that might have been."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import pytest

import gpusketch as gs
from benchmarks.conftest import Call, Race
from benchmarks.gpu.conftest import STREAMS, N, device_keys, waited
from gpusketch.backends import resolve
from gpusketch.backends.plans import plan_plain
from gpusketch.primitives.project_dense import cuda as dense
from gpusketch.primitives.scatter_max import cuda as registers
from gpusketch.primitives.scatter_signed import cuda as signed


def _under(change: AbstractContextManager[Any], call: Callable[[], Any]) -> Call:
    def run() -> None:
        with change:
            call()

    return waited(run)


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("weight", [1, 2**20, 0.5])
def test_count_sketch(race: Race, stream: str, weight: float) -> None:
    keys, sketch, plan = device_keys(stream), gs.CountSketch(backend="cuda"), signed.plan_scatter

    def otherwise(*arguments: Any) -> signed.ScatterPlan:
        chosen = plan(*arguments)
        return chosen._replace(merges_equal=not chosen.merges_equal)

    def ours() -> None:
        sketch.update(keys, weight)

    peers = {
        "the other choice of merging equal keys": _under(
            mock.patch.object(signed, "plan_scatter", otherwise), ours
        ),
        "atomics on the global table": _under(
            mock.patch.object(signed, "plan_shared", return_value=None), ours
        ),
    }
    race(
        f"plans, CountSketch, {stream} keys of weight {weight}",
        waited(ours),
        peers,
        items=N,
        rounds=3,
    )


@pytest.mark.parametrize("stream", STREAMS)
def test_hyperloglog(race: Race, stream: str) -> None:
    keys, sketch = device_keys(stream), gs.HyperLogLog(backend="cuda")
    change = mock.patch.object(registers, "plan_scatter_max", lambda _, *rest: plan_plain(*rest))
    peers = {"global registers": _under(change, lambda: sketch.update(keys))}
    race(f"plans, HyperLogLog, {stream} keys", waited(lambda: sketch.update(keys)), peers, items=N)


@pytest.mark.parametrize("n_rows", [8, 32, 128, 512])
@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_rademacher(race: Race, cupy: Any, n_rows: int, dtype: str) -> None:
    X = cupy.random.default_rng(0).standard_normal((n_rows, 10**6), cupy.float32).astype(dtype)
    projection = gs.RademacherProjection(4096, backend="cuda")

    def ours() -> None:
        projection.transform(X)

    def limit(rows: int) -> AbstractContextManager[Any]:
        return mock.patch.multiple(dense, _FEW_ROWS=rows, _FEW_ROWS_ON_TENSOR_CORES=rows)

    ours()
    peers = {"tiles and cuBLAS": _under(limit(0), ours), "fused": _under(limit(n_rows), ours)}
    if dtype == "float16" and n_rows == 8:
        peers["fused, with no tensor cores"] = _under(
            mock.patch.object(resolve("cuda"), "trusts_mma", False), ours
        )
    race(
        f"plans, Rademacher, {n_rows} x 10^6 {dtype} to 4,096", ours, peers, items=X.size, rounds=3
    )
