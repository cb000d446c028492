"""Keys that are on a GPU stay there while a cube is updated, asked and regrouped."""

from functools import partial

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.sketches.device_pairs import DevicePairs
from tests.emulator.cards import cost_of_call
from tests.groups.test_grouped import KINDS
from tests.helpers import assert_same_state, measure_of, with_chunks

pytestmark = pytest.mark.cuda
UNTRACKED = {name: kind for name, kind in KINDS.items() if name not in ("tracking", "datasketches")}


@pytest.fixture(autouse=True)
def sums_often(monkeypatch):
    monkeypatch.setattr("gpusketch.groups.measure._LEAST_TO_SUM", 40)


@pytest.fixture
def downloads(cupy, monkeypatch):
    from gpusketch.backends.cuda.device import Device

    seen = []
    download = Device.download

    def recording(device, array):
        seen.append(download(device, array))
        return seen[-1]

    monkeypatch.setattr(Device, "download", recording)
    return seen


def stream(most_pairs, n_rows=None):
    """Group 0 outgrows its pairs over many chunks, and the others go on repeating three keys."""
    rows = np.arange(n_rows or max(12 * most_pairs, 600))
    labels = np.where(rows % 4, 1 + rows % 5, 0)
    return labels, 10**12 + np.where(labels, rows % 3, rows) * 1000


def cubes(kind, chunk_rows):
    return [gs.Grouped(kind(backend=with_chunks(name, chunk_rows))) for name in ("cuda", "numpy")]


@pytest.mark.parametrize("kind", UNTRACKED.values(), ids=UNTRACKED)
def test_no_key_comes_down_in_an_update(kind, cupy, downloads):
    most = measure_of(gs.Grouped(kind())).most_pairs
    (labels, keys) = stream(most)
    (cube, expected) = cubes(kind, max(2 * most, 20))
    cube.update(cupy.asarray(labels), cupy.asarray(keys))
    words = np.concatenate([each.ravel().view("u8") for each in downloads if each.itemsize == 8])
    assert not np.isin(words, [keys.view("u8"), keys.astype(float).view("u8")]).any()
    assert (measure_of(cube).slab_of >= 0).sum() >= 1
    assert sum(len(part.keys) for part in measure_of(cube).on_device) < len(keys) // 3
    expected.update(labels, keys)
    for label in expected:
        assert_same_state(cube[label], expected[label])


def test_whole_and_real_totals_are_summed_together(cupy):
    (labels, keys) = stream(0, 100)
    found = cubes(gs.CountSketch, 64)
    for cube in found:
        for weight in (3, 0.25, -1, 2.5):
            cube.update(labels, keys, weight)
    assert found[0].f2() == found[1].f2()
    assert found[0].f2()["value"][0].as_py() == 25 * 4.75**2


def test_deleting_what_the_host_holds_leaves_a_group_small(cupy):
    cube = cubes(KINDS["CountSketch"], 30)[0]
    keys = np.arange(measure_of(cube).most_pairs)
    assert cube.update(0 * keys, keys).f2()["value"].to_pylist() == [len(keys)]
    cube.update(0 * keys, keys, -1).update(0 * keys, keys + 10**6, 2)
    assert cube.f2().to_pylist() == [
        {"group": 0} | dict.fromkeys(("value", "lower", "upper"), 4 * len(keys))
    ]


def test_pairs_that_all_cancel(cupy):
    cube = cubes(gs.CountSketch, 30)[0].update([1, 2], [5, 6]).update([2, 1], [6, 5], -1)
    assert cube.f2()["upper"].to_pylist() == [0, 0]


@pytest.mark.parametrize("name", ["HyperLogLog", "MinHash", "ThetaSketch"])
def test_weights_whose_sums_pass_the_largest_float_still_count(name, cupy):
    labels = np.zeros(400, int)
    keys = np.arange(400) // 2
    cube = cubes(KINDS[name], 3)[0].update(labels[:90], keys[:90], 1e308)
    assert cube[0] == KINDS[name]().update(keys[:90])


def test_the_host_takes_the_pairs_if_the_device_has_no_room_to_sum_them(cupy, monkeypatch):
    def refuse(*_):
        raise gs.OutOfMemoryError("GPU 0 is out of memory")

    monkeypatch.setattr(DevicePairs, "summed", refuse)
    batch = stream(0)
    (cube, expected) = cubes(KINDS["HyperLogLog"], 20)
    assert cube.update(*batch) == expected.update(*batch)


ASKING = {
    "HyperLogLog": (partial(gs.HyperLogLog, precision=7), lambda cube: cube.count()),
    "quantiles": (partial(gs.QuantileSketch, epsilon=0.3), lambda cube: cube.quantile([0.5, 1])),
}


@pytest.mark.emulated
@pytest.mark.parametrize("name", ASKING)
def test_costs_follow_the_groups_and_not_the_rows(name, cupy, monkeypatch):
    """The rows are those of many ordinary chunks. Two groups are large, and the others small."""
    make, ask = ASKING[name]
    device = with_chunks("cuda", 2**8)
    monkeypatch.setattr(device, "in_place_rows", 2**27)

    def cost_of(n_rows, n_groups):
        rows = np.arange(n_rows)
        groups = np.where(rows % 2, rows // 2 % n_groups, rows % 4)
        labels = {"half": groups // 2, "side": groups % 2}
        keys = np.where(rows % 2, rows // (2 * n_groups) % 3, rows % 400 + 1000)
        on_device = (
            {column: cupy.asarray(each) for column, each in labels.items()},
            cupy.asarray(keys),
        )
        found = []

        def work(backend, batch):
            cube = gs.Grouped(make(backend=backend)).update(*batch)
            found.append([ask(cube), ask(cube.rollup("half")), ask(cube + cube)])

        cost = cost_of_call(partial(work, device, on_device))
        work("numpy", (labels, keys))
        assert found[0] == found[1]
        return cost

    base = cost_of(2000, 20)
    longer = cost_of(16_000, 20)
    wider = cost_of(2000, 200)
    assert len(base.launches) == len(longer.launches) == len(wider.launches)
    assert base.waits == longer.waits == wider.waits
    assert base.downloaded == longer.downloaded
    assert (wider.downloaded - base.downloaded) / 180 < 200


@pytest.mark.parametrize("name", ASKING)
def test_no_key_comes_down_for_an_answer_a_window_or_a_merge(name, cupy, downloads):
    make, ask = ASKING[name]
    labels = np.arange(30) % 10
    keys = 10**12 + np.arange(30)
    found = [cube.update(labels, keys).rolling("group", 2) for cube in cubes(make, 20)]
    answers = [ask(cube + cube) for cube in found]
    assert answers[0] == answers[1]
    words = np.concatenate([each.ravel().view("u8") for each in downloads if each.itemsize == 8])
    assert not np.isin(words, [keys[0], keys[:1].astype(float).view("i8")[0]]).any()


def test_both_zeros_are_one_value(cupy):
    cube = cubes(gs.QuantileSketch, 30)[0].update([1, 1], [-0.0, 7]).update([1], [0.0], -1)
    assert cube.quantile(0)["value"].to_pylist() == [7]
