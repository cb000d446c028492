"""Answers that are known exactly, and the algebra of sketches."""

import copy
import math

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.formats import file as files
from tests.helpers import sketch_of

SMALL = {"width": 64, "depth": 5}


def test_keys_deleted_at_another_width_leave_an_empty_table(backend):
    sketch = sketch_of(np.array([1, -1, 7], np.int32), backend=backend)
    assert sketch.table.any()
    sketch.update(np.array([1, -1, 7], np.int64), -1)
    assert not sketch.table.any()
    assert sketch.f2() == gs.Estimate(0.0, 0.0, 0.0, 0.99, True)


@pytest.mark.parametrize(
    ("keys", "weights", "f2"),
    [
        ([0.0, -0.0], None, 4),
        ([2**53, 2**53 + 1, None], None, 2),
        ([2**63, 2**63 + 1, -5], None, 3),
        ("a", 2**32, 2**64),
        ("a", 2**40, 2**80),
        ("a", -(2**63) + 1, 2**126),
        (["a", "b", "a"], [1.5, -2, 1], 10.25),
    ],
)
def test_f2_of_a_few_keys_is_exact(keys, weights, f2, backend):
    sketch = sketch_of(keys, weights, backend=backend)
    assert (sketch.f2().value, sketch.norm().value) == (f2, math.sqrt(f2))


def test_a_view_is_its_plain_copy(backend):
    view = np.arange(1000)[::2]
    frozen = view.copy()
    frozen.flags.writeable = False
    expected = sketch_of(view.copy(), view.copy(), **SMALL, backend="numpy")
    for keys in (view, view.astype(">i8"), frozen):
        assert sketch_of(keys, keys, **SMALL, backend=backend) == expected


def test_inner_and_distance(backend):
    three, minus_four = (sketch_of("a", weight, backend=backend) for weight in (3, -4))
    assert (three.inner(minus_four).value, three.distance(minus_four).value) == (-12, 7)
    assert 0 in sketch_of(range(500), backend=backend).inner(sketch_of(range(500, 999)))


def test_a_merged_sketch_keeps_its_seed(backend):
    sketch = sketch_of("a", seed=7, backend=backend)
    sketch.merge(sketch_of("a", seed=7, backend=backend))
    sketch.update("a", -2)
    assert sketch.f2().value == 0


@pytest.mark.parametrize(
    ("difference", "message"),
    [
        ({"seed": 2}, r"seed \(1 and 2\)"),
        ({"width": 9, "depth": 3}, r"width \(64 and 9\) and depth"),
    ],
)
@pytest.mark.parametrize(
    "use", ["merge", "inner", "distance", "__add__", "__sub__", "__iadd__", "__isub__"]
)
def test_sketches_that_differ_do_not_combine(use, difference, message, backend):
    sketch = sketch_of("a", **SMALL, seed=1, backend=backend)
    with pytest.raises(gs.IncompatibleSketchError, match=message):
        getattr(sketch, use)(sketch_of("a", **SMALL | {"seed": 1} | difference))
    with pytest.raises(gs.InvalidTypeError, match="not with list"):
        getattr(sketch, use)(["a"])
    assert sketch.f2().value == 1


def test_the_intervals_are_the_stated_ones():
    from scipy.stats import beta

    def e(delta):  # The median of five is below q with probability Beta(3, 3).cdf(q).
        return math.sqrt(2 / (7573 * beta.ppf(delta, 3, 3)))

    def check(estimate, value, lower, upper):
        assert (estimate.confidence, estimate.guaranteed) == (0.99, True)
        found = np.ravel([estimate.value, estimate.lower, estimate.upper])
        assert found == pytest.approx([value, lower, upper], rel=1e-9)

    def margin(error):
        return error * math.sqrt(25 / (2 * (1 - error)))

    # Weights that cancel leave nothing certain to cut an interval to.
    x = sketch_of(["a", "b", "z", "z"], [3, 4, 99, -99])
    y = sketch_of(["a", "z", "z"], [2, 99, -99])
    check(x.f2(), 25, 25 / (1 + e(0.01)), 25 / (1 - e(0.01)))
    check(x.norm(), 5, 5 / math.sqrt(1 + e(0.01)), 5 / math.sqrt(1 - e(0.01)))
    spread = e(0.01 / 3) * 10 / (1 - e(0.01 / 3))
    check(x.inner(y), 6, 6 - spread, 6 + spread)
    check(x.query("a"), 3, 3 - margin(e(0.005)), 3 + margin(e(0.005)))
    check(x.top(1, ["a", "b", "c", "a"])[0][1], 4, 4 - margin(e(0.01 / 6)), 4 + margin(e(0.01 / 6)))


def test_a_join_is_the_median_of_the_rows_products():
    random = np.random.default_rng(0)
    x, y = (
        sketch_of(np.arange(900), random.integers(-9, 10, 900), width=64, depth=5) for _ in "xy"
    )
    assert x.inner(y).value == np.median((x.table * y.table).sum(axis=1))


def test_a_tiny_table_gives_only_what_is_certain():
    sketch = sketch_of(["a", "b"], [3, 4], width=2, depth=1)
    assert (sketch.f2().upper, sketch.inner(sketch).upper, sketch.query("a").upper) == (49, 49, 7)
    saved = files.decode(sketch.to_bytes(), "")
    del saved.arrays["tallies"]  # As in a file of format 1.
    loaded = gs.from_bytes(files.encode(saved))
    assert loaded.f2().upper == loaded.inner(loaded).upper == loaded.query("a").upper == math.inf


def test_query_keeps_the_order_and_marks_missing_keys(backend):
    found = sketch_of(["a", "b"], [3, -4], backend=backend).query(["b", None, "c", "a"])
    assert np.array_equal(np.asarray(found), [-4, np.nan, 0, 3], equal_nan=True)
    assert sketch_of("a").query([]).value.shape == (0,)


def test_plus_and_minus_make_a_sketch_and_the_rest_work_in_place(backend):
    left = sketch_of([1, 2, None], **SMALL, backend=backend)
    right = sketch_of([2, 3], **SMALL, backend="numpy")
    before = left.copy()
    assert left + right == sum([right, left]) == sketch_of([1, 2, 2, 3], **SMALL)
    difference = left - right
    assert difference == sketch_of([1, 3], [1, -1], **SMALL)
    assert (difference.backend, difference.n_updates, difference.n_missing) == (backend, 5, 1)
    assert left == before
    alias = left
    left += left
    assert alias == sketch_of([1, 2], 2, **SMALL)
    left -= left
    assert not alias.table.any()


def test_a_merge_with_floats_promotes_either_way(backend):
    whole, real = (sketch_of("a", weight, **SMALL, backend=backend) for weight in (2, 0.5))
    assert ((whole - real).f2().value, (real - whole).f2().value) == (2.25, 2.25)
    assert whole.table.dtype == np.int64


def test_copies_are_independent(backend):
    sketch = sketch_of("a", **SMALL, track=2, backend=backend)
    twins = [sketch.copy(), copy.copy(sketch), copy.deepcopy(sketch), sketch.to(backend)]
    assert {twin.backend for twin in twins} == {backend}
    twins += [sketch.to("numpy"), sketch.to("numpy").to(backend)]
    snapshot = sketch.table
    sketch.update("b", 5)
    for twin in twins:
        assert np.array_equal(twin.table, snapshot)
        assert ([key for key, _ in twin.top(2)], twin.n_updates) == (["a"], 1)
    with pytest.raises(ValueError, match="read-only"):
        snapshot[0, 0] = 1


def test_equality_is_of_parameters_and_state():
    sketch = sketch_of("a", 2)
    assert sketch == sketch_of(["a", "a", None], 1.0, track=4, width=7573, depth=5, backend="numpy")
    assert sketch not in (sketch_of("a", 3), "a", None)
    assert gs.CountSketch(seed=1) != gs.CountSketch(seed=2)
    assert sketch_of("a", 2**53 + 1) != sketch_of("a", 2.0**53)


def test_a_sketch_describes_itself():
    sketch = gs.CountSketch(track=3, seed=4, backend="numpy")
    assert (
        eval(repr(sketch), vars(gs)).to_bytes()
        == gs.CountSketch(width=7573, depth=5, track=3, seed=4).to_bytes()
    )
    assert sketch.nbytes == sketch.table.nbytes == 302_920
