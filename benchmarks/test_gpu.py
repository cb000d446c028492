"""Input that is on a real GPU already, beside what CuPy itself offers. They wait for the device."""

from functools import partial
from typing import Any

import numpy as np
import pytest

import gpusketch as gs
from benchmarks.conftest import Race
from benchmarks.streams import make_keys
from gpusketch.projections.kinds import make_projection

N = 10**8


@pytest.fixture
def cupy(backend: str) -> Any:
    if backend != "cuda":
        pytest.skip("for a GPU only")
    return pytest.importorskip("cupy")


@pytest.mark.parametrize("stream", ["uniform", "Zipf"])
@pytest.mark.parametrize("question", ["f2", "count"])
def test_against_exact_counting(race: Race, cupy: Any, stream: str, question: str) -> None:
    host = (
        make_keys("small ids", N)
        if stream == "uniform"
        else np.random.default_rng(0).zipf(1.2, N) % 10**6
    )
    keys = cupy.asarray(host)

    def answer(counts: Any) -> float:
        return float((counts**2 if question == "f2" else counts > 0).sum())

    def ours() -> Any:
        sketch = (gs.CountSketch if question == "f2" else gs.HyperLogLog)(backend="cuda")
        sketch.update(keys)
        return getattr(sketch, question)()

    peers = {
        "cupy.bincount, which needs small keys": lambda: answer(cupy.bincount(keys)),
        "cupy.unique": lambda: answer(cupy.unique(keys, return_counts=True)[1]),
    }
    (exact,) = {call() for call in peers.values()}
    assert exact in ours()
    race(f"cuda, {question} of {stream} keys on the device", ours, peers, items=N)


@pytest.mark.parametrize("kind", ["gaussian", "sparse", "hadamard"])
def test_against_a_stored_matrix(race: Race, cupy: Any, kind: str) -> None:
    X = cupy.asarray(np.random.default_rng(0).standard_normal((8000, 8192), np.float32))
    projection = make_projection(kind, 1024, seed=0, backend="cuda", n_features=8192)
    stored = cupy.asarray(projection.matrix(8192, dtype=np.float32).T)

    def theirs() -> Any:
        product = X @ stored
        cupy.cuda.Device().synchronize()
        return product

    def anew() -> Any:
        gs.clear_cache()
        return projection.transform(X)

    assert np.allclose(anew().get(), theirs().get(), atol=1e-2)
    peers = {"matmul with a stored matrix": theirs, "ours, with the matrix made anew": anew}
    title = f"cuda, {kind}, 8,000 x 8,192 on the device to 1,024"
    race(title, partial(projection.transform, X), peers, items=len(X), rival=next(iter(peers)))
