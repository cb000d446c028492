"""Projections on a GPU, beside a product with the same matrix, stored."""

from typing import Any

import numpy as np
import pytest

import gpusketch as gs
from benchmarks.conftest import Race
from benchmarks.gpu.conftest import waited
from gpusketch.linalg import lstsq
from gpusketch.projections.kinds import make_projection


def _race_a_stored_matrix(
    race: Race, torch: Any, kind: str, shape: tuple[int, int], k: int, dtype: str
) -> None:
    X = torch.randn(shape, device="cuda", dtype=getattr(torch, dtype))
    projection = make_projection(kind, k, seed=0, backend="cuda", n_features=shape[1])
    # A product takes as long with any numbers, so only the first columns are the matrix's own.
    stored = torch.randn((shape[1], k), device="cuda", dtype=X.dtype)
    stored[:512] = torch.from_numpy(projection.matrix(512, dtype=np.float32).T)
    expected = X[:, :512].float() @ stored[:512].float()
    assert torch.allclose(
        projection.transform(X[:, :512], accumulate=True, out=-expected), 0 * expected, atol=0.02
    )

    def anew() -> Any:
        gs.clear_cache()
        return projection.transform(X)

    peers = {f"matmul with {stored.nbytes / 1e6:,.0f} MB of matrix": waited(lambda: X @ stored)}
    if shape[0] > 128:
        peers["ours, with the matrix made anew"] = anew
    title = f"cuda, {kind}, {shape[0]:,} x {shape[1]:,} {dtype} to {k:,}"
    ours = waited(lambda: projection.transform(X))
    race(title, ours, peers, items=X.numel(), rival=next(iter(peers)))


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        ("gaussian", "float32"),
        ("sparse", "float32"),
        ("hadamard", "float32"),
        ("rademacher", "float16"),
    ],
)
def test_many_rows(race: Race, torch: Any, kind: str, dtype: str) -> None:
    _race_a_stored_matrix(race, torch, kind, (50_000, 8192), 1024, dtype)


@pytest.mark.parametrize("kind", ["rademacher", "achlioptas", "gaussian", "sparse", "hadamard"])
def test_few_rows(race: Race, torch: Any, kind: str) -> None:
    _race_a_stored_matrix(race, torch, kind, (8, 10**6), 4096, "float16")


@pytest.mark.parametrize("kind", ["rademacher", "sparse", "hadamard"])
def test_gradients(race: Race, torch: Any, kind: str) -> None:
    """The matrix would take 819 GB."""
    X = torch.randn((8, 10**8), device="cuda", dtype=torch.float16)
    projection = make_projection(kind, 4096, seed=0, backend="cuda", n_features=10**8)
    ratios = projection.transform(X).norm(dim=1) / X.norm(dim=1, dtype=torch.float32)
    assert (abs(ratios - 1) < 0.07).all()
    peers = {"reading the points once: their sum": waited(lambda: X.sum(dtype=torch.float32))}
    title = f"cuda, {kind}, 8 x 10^8 float16 to 4,096"
    race(title, lambda: projection.transform(X), peers, items=X.numel(), rounds=3)


@pytest.mark.parametrize("kind", ["rademacher", "sparse", "hadamard"])
def test_adjoint(race: Race, torch: Any, kind: str) -> None:
    X = torch.randn((8, 10**7), device="cuda")
    projection = make_projection(kind, 4096, seed=0, backend="cuda", n_features=10**7)
    Y = projection.transform(X)
    back = projection.adjoint(Y, 10**7)
    assert torch.allclose((back * X).sum(1), Y.square().sum(1), rtol=1e-3)
    peers = {"its own transform": lambda: projection.transform(X)}
    title = f"cuda, adjoint, {kind}, 8 x 4,096 to 10^7"
    race(title, lambda: projection.adjoint(Y, 10**7), peers, items=X.numel(), rounds=3)


def test_least_squares(race: Race, torch: Any) -> None:
    A, b = (torch.randn(s, device="cuda", dtype=torch.float64) for s in ((10**6, 200), (10**6, 1)))
    assert torch.allclose(lstsq(A, b, backend="cuda").x, torch.linalg.lstsq(A, b).solution)
    peers = {"torch.linalg.lstsq": waited(lambda: torch.linalg.lstsq(A, b))}
    race(
        "cuda, lstsq, 10^6 x 200",
        lambda: lstsq(A, b, backend="cuda"),
        peers,
        items=A.numel(),
        rounds=3,
    )
