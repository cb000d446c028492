import operator

import numpy as np
import pandas as pd
import pytest

import gpusketch as gs

OPERATIONS = {
    "and": (operator.and_, operator.and_),
    "or": (operator.or_, operator.or_),
    "without": (lambda a, b: a.without(b), operator.sub),
}


def visits(seed, lands):
    random = np.random.default_rng(seed)
    sizes = dict(zip(lands, (3000, 300, 9), strict=True))
    frames = [
        pd.DataFrame(
            {"land": land, "day": random.integers(0, 2, n), "user": random.integers(0, n, n)}
        )
        for land, n in sizes.items()
    ]
    return pd.concat(frames)


def theta():
    return gs.ThetaSketch(size=256, delta=1e-6)


def cube_of(frame, by, backend="auto"):
    return gs.Grouped(theta(), backend=backend).update_from(frame, by, "user")


@pytest.mark.parametrize("their_columns", [["day", "land"], ["land"], []])
@pytest.mark.parametrize("name", OPERATIONS)
def test_each_group_meets_the_others_of_its_label(name, their_columns, host):
    of_sketches, of_sets = OPERATIONS[name]
    first = visits(0, ["DE", "NO", "IS"])
    second = visits(1, ["DE", "PL", "IS"])
    other = cube_of(second, their_columns) if their_columns else theta().update(second.user)
    found = gs.from_bytes(of_sketches(cube_of(first, ["land", "day"], host), other).to_bytes())
    has_all = len(their_columns) == 2 and name != "without"
    assert sorted({land for land, _ in found}) == ["DE", "IS", "NO", "PL"][: 3 + has_all]
    for row in found.count().to_pylist():
        ours = first.user[(first.land == row["land"]) & (first.day == row["day"])]
        theirs = second.user[(second[their_columns] == [row[x] for x in their_columns]).all(axis=1)]
        assert row["lower"] <= len(of_sets(set(ours), set(theirs))) <= row["upper"]
        plain = of_sketches(theta().update(ours), theta().update(theirs))
        assert found[row["land"], row["day"]] == plain


@pytest.mark.cuda
def test_the_result_stays_on_the_gpu(launches):
    cube = cube_of(visits(0, "abc")[-309:], "land", "cuda")
    assert ((cube & cube).backend, cube & cube) == ("cuda", cube)


def test_mistakes_are_named():
    frame = visits(0, "abc")
    with pytest.raises(gs.InvalidTypeError, match="needs groups of ThetaSketch"):
        gs.Grouped(gs.HyperLogLog()) & gs.Grouped(gs.HyperLogLog())
    with pytest.raises(gs.IncompatibleSketchError, match="by 'land' and the other by 'day'"):
        cube_of(frame, "land") & cube_of(frame, "day")
    with pytest.raises(gs.IncompatibleSketchError, match="size"):
        cube_of(frame, "land").without(gs.ThetaSketch())


def test_every_back_end_gives_the_same_overlaps_and_replacements(backend):
    def answers(name):
        days = np.repeat([1, 2, 3], [5, 300, 400])  # One small group, and two large ones.
        users = np.arange(len(days)) % 350
        empty = gs.Grouped(gs.ThetaSketch(size=32, backend=name))
        first = empty.copy().update({"day": days, "land": days // 3}, users)
        second = empty.copy().update({"day": days[:99], "land": days[:99] // 3}, users[3:102])
        cubes = [first & second, first | second, first.without(second), first.at(land=0)]
        cubes.append(first.copy().replace(second, on="day"))
        return [each.count() for each in cubes]

    assert answers(backend) == answers("numpy")
