"""What calls on device input cost at an H100's limits. The counts are exact."""

from functools import partial

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.projections.kinds import make_projection
from tests.emulator.cards import CARDS, cost_of_call, dry_run
from tests.helpers import with_chunks

pytestmark = pytest.mark.emulated
SMALL = 1024  # Bytes: a summary, or a few digits.


@pytest.fixture
def cost_of(emulator):
    with dry_run("H100") as count:
        yield count


@pytest.fixture
def empty(emulator):
    import cupy

    return cupy.empty


def assert_within(cost, launches, waits=4, downloaded=0):
    assert 0 < len(cost.launches) <= launches
    assert (cost.waits <= waits, cost.downloaded <= downloaded) == (True, True), cost


def assert_fills_the_card(cost, *kernels):
    blocks = [n for name, n in cost.launches if name.startswith(kernels)]
    assert min(blocks) >= CARDS["H100"].multiprocessors - 4  # Groups of rows may not divide them.


@pytest.mark.parametrize("kind", [gs.CountSketch, gs.HyperLogLog])
def test_an_update(kind, cost_of, empty):
    cost = cost_of(partial(kind(backend="cuda").update, empty(10**8, "i8")))
    assert_within(cost, 4)
    assert_fills_the_card(cost, "scatter")


def test_a_quantile_update_finds_its_pages_and_then_counts(cost_of, empty):
    cost = cost_of(partial(gs.QuantileSketch(backend="cuda").update, empty(10**8, "f8")))
    assert [name for name, _ in cost.launches] == ["value_pages", "scatter_values_shared"]
    assert_fills_the_card(cost, "value_pages", "scatter_values_shared")


CEILINGS = {
    "quantiles": (gs.QuantileSketch, 6, 3),
    "HyperLogLog, DataSketches": (partial(gs.HyperLogLog, hashing="datasketches"), 2, 2),
    "theta": (gs.ThetaSketch, 12, 6),
    "theta, DataSketches": (partial(gs.ThetaSketch, hashing="datasketches"), 12, 6),
    "tracking": (partial(gs.CountSketch, track=100), 80, 16),
}


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "i4", "i8", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize("weights", [None, "i4", "f8"])
@pytest.mark.parametrize("name", CEILINGS)
def test_the_host_does_not_hold_an_update_back(name, weights, dtype, cost_of, empty):
    make, launches, waits = CEILINGS[name]
    batch = empty(10**8, dtype), weights and empty(10**8, weights)
    cost = cost_of(partial(make(backend="cuda").update, *batch))
    assert_within(cost, launches, waits, downloaded=256 * SMALL)
    assert cost.allocated < 2 * 10**8 + 2**20  # So there is no copy of the keys.


@pytest.mark.parametrize("name", CEILINGS)
def test_the_ceilings_hold_for_real_numbers_too(name, cupy, monkeypatch):
    """A dry run downloads only zeros. This stream has NaNs, and more keys than any table holds."""
    device = with_chunks("cuda", 2**12)
    random = np.random.default_rng(0)
    monkeypatch.setattr(device, "in_place_rows", 2**27)
    keys = np.concatenate([random.zipf(1.5, 40_000), random.normal(size=30_000), [np.nan]])
    make, launches, waits = CEILINGS[name]
    sketch = make(backend=device)
    cost = cost_of_call(partial(sketch.update, cupy.asarray(keys)))
    assert_within(cost, launches, waits, downloaded=256 * SMALL)
    expected = make(backend="numpy").update(keys)
    assert (sketch, sketch.n_missing) == (expected, expected.n_missing)


def test_real_weights_and_a_merge(cost_of, empty):
    sketch = gs.CountSketch(backend="cuda")
    batch = (empty(10**8, "i8"), empty(10**8, "f4"))
    cost = cost_of(lambda: sketch.update(*batch))
    assert_within(cost, 8, downloaded=SMALL)
    assert_fills_the_card(cost, "scatter_signed_shared_real")
    assert_within(cost_of(lambda: sketch.merge(sketch)), 8, downloaded=SMALL)


@pytest.mark.parametrize(("on_device", "bytes_a_key"), [(False, 8), (True, 0)])
def test_a_query(on_device, bytes_a_key, cost_of, empty):
    keys = empty(10**7, "i8")
    sketch = gs.CountSketch(backend="cuda").update(keys)
    cost = cost_of(lambda: sketch.query(keys, on_device=on_device))
    assert_within(cost, 8, downloaded=bytes_a_key * len(keys) + SMALL)
    assert_fills_the_card(cost, "estimate")


def test_answers_are_reduced_on_the_device(cost_of, empty):
    keys = empty(4 * 10**6, "i8")
    images = empty((10**4, 1000), "f8")
    sketch = gs.CountSketch(backend="cuda").update(keys)
    stable = gs.CauchyProjection(1000, backend="cuda")
    assert_within(cost_of(sketch.f2), 2, downloaded=SMALL)
    assert_within(cost_of(lambda: sketch.top(10, keys)), 40, 12, 2 * SMALL)
    assert_within(cost_of(lambda: stable.distances(images, images)), 4, 4, 24 * 10**4 + SMALL)


@pytest.mark.parametrize(
    ("kind", "launches"), [("sparse", 16), ("hadamard", 16), ("rademacher", 64)]
)
def test_long_gradients(kind, launches, cost_of, empty):
    projection = make_projection(kind, 4096, seed=0, backend="cuda", n_features=10**8)
    cost = cost_of(partial(projection.transform, empty((8, 10**8), "f2")))
    assert_within(cost, launches, downloaded=SMALL)
    assert cost.allocated < 2**20  # So there is no copy of the input, and no tile.
    assert_fills_the_card(cost, "project")


@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize("kind", ["gaussian", "rademacher", "achlioptas", "sparse"])
def test_many_rows_are_multiplied_on_tensor_cores(kind, dtype, cost_of, empty, monkeypatch):
    from gpusketch.backends.cuda import blas

    def watched(left, right, out, *rest, multiply=blas.multiply, **named):
        types.add((left.itemsize, right.itemsize, out.dtype.name))
        multiply(left, right, out, *rest, **named)

    types = set()
    monkeypatch.setattr(blas, "multiply", watched)
    projection = make_projection(kind, 1024, seed=0, backend="cuda", n_features=8192)
    gs.clear_cache()
    cost = cost_of(partial(projection.transform, empty((50_000, 8192), dtype)))
    gs.clear_cache()
    assert types == {(2, 2, "float32")}
    assert_within(cost, 8 if dtype == "f2" else 128, downloaded=SMALL)
    if dtype == "f2":  # The result and the tile, and so no copy of the points.
        assert cost.allocated < 50_000 * 1024 * 4 + 8192 * 1024 * 11


@pytest.mark.parametrize(
    "shape", [(1, 10**8), (8, 10**7), (100, 10**6), (10**4, 10**4), (10**7, 64)]
)
@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize(
    ("kind", "sparsity"),
    [("gaussian", None), ("rademacher", None), ("hadamard", None), ("sparse", None), ("sparse", 1)],
)
def test_any_shape_fills_the_card(kind, sparsity, dtype, shape, cost_of, empty):
    projection = make_projection(
        kind, 48, seed=0, backend="cuda", n_features=shape[1], sparsity=sparsity
    )
    gs.clear_cache()
    cost = cost_of(partial(projection.transform, empty(shape, dtype)))
    assert_within(cost, 64, downloaded=SMALL)
    is_one_small_tile = "gemm" in dict(cost.launches) and shape[1] <= 10**4
    if not is_one_small_tile:
        assert_fills_the_card(cost, "project", "tile", "copy")
