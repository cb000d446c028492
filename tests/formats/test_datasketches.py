"""Both directions, against Apache's own package."""

import numpy as np
import pytest

import gpusketch as gs
from tests.optional import optional

theirs = optional("datasketches")
KEYS = {
    "integers": lambda n: list(range(-5, n - 5)),
    "floats": lambda n: [each / 4 for each in range(n)],
    "text": lambda n: ["é" * (each % 19) + str(each) for each in range(n)],
}
SIZES = [0, 1, 5, 50, 3000]  # Empty, a list, a set, and dense.


def fed(sketch, keys):
    for key in keys:
        sketch.update(key)
    return sketch


def ours(kind, keys, **options):
    return kind(hashing="datasketches", **options).update(keys)


@pytest.mark.parametrize("length", SIZES)
@pytest.mark.parametrize("width", ["HLL_4", "HLL_6", "HLL_8"])
@pytest.mark.parametrize("form", ["serialize_compact", "serialize_updatable"])
def test_we_read_every_hll(form, width, length):
    keys = KEYS["integers"](length)
    image = getattr(fed(theirs.hll_sketch(10, getattr(theirs, width)), keys), form)()
    assert gs.from_datasketches(image) == ours(gs.HyperLogLog, keys, precision=10)
    assert gs.from_datasketches(image, precision=6) == ours(gs.HyperLogLog, keys, precision=6)


@pytest.mark.parametrize("form", ["serialize_compact", "serialize_updatable"])
def test_registers_that_four_bits_cannot_hold(form):
    sketch = fed(theirs.hll_sketch(16, theirs.HLL_4), range(300_000))
    assert sketch.serialize_compact()[36] > 0
    expected = ours(gs.HyperLogLog, np.arange(300_000), precision=16)
    assert gs.from_datasketches(getattr(sketch, form)()) == expected


@pytest.mark.parametrize("length", [0, 1, 900])
@pytest.mark.parametrize("kind", KEYS)
def test_they_read_and_union_our_hll(kind, length):
    keys, union = KEYS[kind](2 * length), theirs.hll_union(8)
    union.update(
        theirs.hll_sketch.deserialize(
            ours(gs.HyperLogLog, keys[:length], precision=8).to_datasketches()
        )
    )
    assert union.get_lower_bound(3) <= length <= union.get_upper_bound(3)
    union.update(fed(theirs.hll_sketch(8), keys[length // 2 :]))
    found = gs.from_datasketches(union.get_result().serialize_compact())
    assert found == ours(gs.HyperLogLog, keys, precision=8)


@pytest.mark.parametrize("length", SIZES)
@pytest.mark.parametrize("kind", KEYS)
def test_theta_images_are_the_same_bytes(kind, length):
    keys = KEYS[kind](length)
    sketch = fed(theirs.update_theta_sketch(8), keys)
    sketch.trim()
    mine = ours(gs.ThetaSketch, keys, size=256)
    found = theirs.compact_theta_sketch.deserialize(mine.to_datasketches())
    assert (list(found), found.theta64) == (list(sketch.compact()), sketch.theta64)
    assert length == 1 or mine.to_datasketches() == sketch.compact().serialize()
    for image in (sketch.compact(False).serialize(), sketch.compact().serialize(compress=True)):
        assert gs.from_datasketches(image) == mine


def test_theta_sets_agree_with_theirs():
    a = fed(theirs.update_theta_sketch(12), range(30_000)).compact()
    b = ours(gs.ThetaSketch, np.arange(20_000, 90_000))
    both = theirs.theta_intersection()
    both.update(a), both.update(theirs.compact_theta_sketch.deserialize(b.to_datasketches()))
    found = (gs.from_datasketches(a.serialize()) & b).count()
    assert found.value == pytest.approx(both.get_result().get_estimate())
    assert 10_000 in found


@pytest.mark.parametrize("kind", [gs.HyperLogLog, gs.ThetaSketch])
def test_their_key_rules(kind, backend):
    mixed = ours(kind, [5, 5.0, "5", "", None, -0.0, 0.0], backend=backend)
    assert (round(mixed.count()), mixed.n_missing) == (4, 2)
    numbers = np.arange(-99, 99, dtype="i2")
    assert ours(kind, numbers, backend=backend) == ours(kind, numbers.tolist(), backend="numpy")
    with pytest.raises(gs.IncompatibleSketchError, match="hashing"):
        mixed + kind()
    with pytest.raises(gs.InvalidValueError, match="sketch the keys again"):
        kind().to_datasketches()


def test_a_cut_image_is_refused():
    theta = fed(theirs.update_theta_sketch(5), range(99)).compact()
    images = [fed(theirs.hll_sketch(8), range(n)).serialize_compact() for n in (5, 20, 999)]
    for image in (*images, theta.serialize(), theta.serialize(compress=True)):
        for length in range(len(image)):
            with pytest.raises(gs.FileFormatError):
                gs.from_datasketches(image[:length])


def test_foreign_images_are_named():
    for sketch, message in [
        (theirs.kll_floats_sketch(), "a KLL sketch"),
        (theirs.cpc_sketch(), "a CPC sketch"),
        (fed(theirs.update_theta_sketch(seed=1), [1, 2]).compact(), "another seed"),
    ]:
        with pytest.raises(gs.FileFormatError, match=message):
            gs.from_datasketches(sketch.serialize())
