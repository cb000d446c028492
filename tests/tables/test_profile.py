import pickle
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.backends import resolve
from gpusketch.tables.histogram import MOST_BUCKETS, Histogram


def events(n_rows=30_000, seed=0, shift=0.0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": 10**9 + random.permutation(400_000)[:n_rows],
            "at": np.datetime64("2026-01-01", "us") + random.integers(0, 864 * 10**8, n_rows),
            "ms": np.where(
                random.random(n_rows) < 0.1, np.nan, random.lognormal(3 + shift, 1, n_rows)
            ),
            "paid": np.where(random.random(n_rows) < 0.7, 0, random.normal(shift, 9, n_rows)),
            "land": random.choice(["DE", "NO", "IS"], n_rows, p=[0.6 - shift, 0.3 + shift, 0.1]),
            "page": [f"/{n}" for n in random.zipf(1.2 + shift, n_rows)],
        }
    )


def numbers_of(column):
    values = column.dropna()
    return values.to_numpy().view("i8") / 1e6 if column.name == "at" else values.to_numpy()


def assert_true_of(found, frame):
    for name, answers in found.to_dict().items():
        column = frame[name]
        counts = column.value_counts()
        assert (answers["rows"], answers["missing"]) == (len(frame), column.isna().sum())
        assert (answers["least"], answers["greatest"]) == (column.min(), column.max())
        assert len(counts) in answers["distinct"]
        assert all(counts[each["key"]] in each["count"] for each in answers["top"])
        if name not in ("land", "page"):
            values = numbers_of(column)
            for q in (0, 0.5, 0.99, 1):
                estimate = found.quantile(name, q)
                assert np.quantile(values, q, method="inverted_cdf") in estimate
                assert np.mean((values > estimate.lower) & (values < estimate.upper)) < 0.01


def test_every_answer_holds_and_close_values_are_told_apart():
    frame = events()
    found = gs.profile(frame, delta=1e-6)
    assert_true_of(found, frame)
    table = found.to_arrow().to_pandas().set_index("column")
    assert table.type.tolist() == ["number", "time", "number", "number", "text", "text"]
    for name in ("id", "at"):
        assert table.median_upper[name] < table.p99_lower[name] < table.greatest[name]


def test_merged_parts_answer_as_the_whole_does(tmp_path):
    frame = events().sort_values("id")
    whole = gs.profile(frame, delta=1e-6)
    for n, rows in enumerate(np.array_split(np.arange(len(frame)), [3, 9000])):
        gs.profile(frame.iloc[rows], delta=1e-6).save(tmp_path / f"{n}")
    merged = sum(gs.load(tmp_path / f"{n}", gs.Profile) for n in (2, 0, 1))
    assert_true_of(merged, frame)
    names = ["column", "rows", "missing", "distinct", "median", "median_lower", "p99", "greatest"]
    assert merged.to_arrow().select(names) == whole.to_arrow().select(names)
    assert pickle.loads(pickle.dumps(merged)).to_arrow() == merged.to_arrow()


def test_profiles_are_equal_if_their_tables_and_arguments_are():
    frame = events(300)
    whole = gs.profile(frame)
    assert gs.from_bytes(whole.to_bytes(), "numpy") == whole
    assert gs.profile(frame[100:]) + gs.profile(frame[:100]) == whole
    assert gs.profile(frame[frame.columns[::-1]]) == whole
    assert gs.profile(frame[1:]) != whole
    assert gs.profile(frame.drop(columns="id")) != whole
    assert gs.profile(frame.assign(id=frame["id"] + 1)) != whole
    assert gs.profile(frame, top=3) != whole
    assert whole != frame.columns[0]


@pytest.mark.parametrize(
    "arrow_type",
    [
        pa.timestamp("ns"),
        pa.timestamp("ns", "Europe/Oslo"),
        pa.timestamp("s", "-05:00"),
        pa.duration("ns"),
        pa.time64("ns"),
        pa.time32("s"),
        pa.date32(),
    ],
    ids=str,
)
def test_the_ends_of_times_survive_a_file_and_a_merge(arrow_type):
    times = pa.array([1, 2000, 3000, 4001], arrow_type)
    saved = gs.from_bytes(gs.profile({"at": times[:2]}).to_bytes())
    merged = gs.from_bytes((saved + gs.profile({"at": times[2:]})).to_bytes())
    found = merged.to_dict()["at"]
    assert pa.array([found["least"], found["greatest"]], arrow_type) == times.take([0, 3])
    assert str(merged) == str(gs.profile({"at": times}))


def test_times_and_durations_have_no_common_ends():
    first, second = ({"at": pa.array([1], each)} for each in (pa.date32(), pa.duration("s")))
    found = (gs.profile(first) + gs.profile(second)).to_dict()["at"]
    assert (found["type"], found["least"], found["greatest"]) == ("mixed", None, None)


def test_every_back_end_gives_the_same_profile(backend):
    frame = events(300)
    assert (
        gs.profile(frame, backend=backend).to_arrow()
        == gs.profile(frame, backend="numpy").to_arrow()
    )


def test_a_histogram_that_runs_out_of_room_coarsens_no_more_than_it_must(host):
    few = np.arange(MOST_BUCKETS + 1) + 1e9
    many = np.random.default_rng(0).normal(size=10**5)
    in_turn = (
        Histogram().plus_values(few, False, resolve(host)).plus_values(many, False, resolve(host))
    )
    bits = np.append(few, many).view("u8")
    sizes = [len(np.unique(bits >> shift)) for shift in (in_turn.shift, in_turn.shift - 1)]
    assert len(in_turn.counts) == sizes[0] <= MOST_BUCKETS < sizes[1]
    assert in_turn.counts.sum() == len(bits)


def test_distances_hold_scipys_and_the_exact_total_variation():
    before = events()
    now = events(20_000, 1, 0.2)
    drift = gs.profile(now).compare(gs.profile(before, seed=1))
    found = drift.to_dict()
    for name in ("id", "at", "ms", "paid"):
        distance = found[name]["distance"]
        assert stats.ks_2samp(numbers_of(now[name]), numbers_of(before[name])).statistic in distance
        assert distance.upper - distance.lower < 0.012
    for name in ("land", "page"):
        ours, theirs = (each[name].value_counts(normalize=True) for each in (now, before))
        changes = ours.sub(theirs, fill_value=0)
        distance = found[name]["distance"]
        assert distance.lower - 1e-12 <= changes.abs().sum() / 2 <= distance.upper + 1e-12
        assert found[name]["moved"][0]["key"] == changes.abs().idxmax()
        for each in found[name]["moved"]:
            assert (
                each["change"].lower - 1e-12 <= changes[each["key"]] <= each["change"].upper + 1e-12
            )
    assert found["land"]["distance"].exact
    for name, figures in found.items():
        assert now[name].nunique() - before[name].nunique() in figures["distinct_change"]
        missing_change = now[name].isna().mean() - before[name].isna().mean()
        assert figures["missing_change"] == pytest.approx(missing_change)
    assert sorted(drift.above(0.05)) == ["land", "ms", "page"]
    assert [axes.get_title().split(":")[0] for axes in drift.plot(6).axes][:3] == drift.above(0.05)


def test_a_table_has_not_surely_drifted_from_itself():
    frame = events()
    assert gs.profile(frame).compare(gs.profile([frame[::2], frame[1::2]], seed=3)).above(0) == []


def test_columns_that_came_went_or_changed_type_are_named():
    before = gs.profile({"gone": [1], "turned": [1], "emptied": [2.5]})
    drift = gs.profile({"turned": ["x"], "emptied": [None], "<new>": [1]}).compare(before)
    assert drift.to_arrow().select(
        ["column", "status", "missing_change", "distance"]
    ).to_pydict() == {
        "column": ["turned", "emptied", "<new>", "gone"],
        "status": ["changed type", "kept", "added", "removed"],
        "missing_change": [0, 1, None, None],
        "distance": [None] * 4,
    }
    assert "number, now text" in str(drift)
    assert "<new>" not in drift._repr_html_()


@pytest.mark.parametrize("epsilon", [0.2, 0.001])
def test_the_distance_of_quantile_sketches_holds_scipys(epsilon):
    random = np.random.default_rng(0)
    first = random.normal(size=3000)
    second = random.normal(0.3, 2, 2000)
    found = gs.QuantileSketch(epsilon).update(first).distance(gs.QuantileSketch().update(second))
    assert stats.ks_2samp(first, second).statistic in found
    assert found.upper - found.lower < epsilon + 0.01


def test_numbers_are_printed_as_they_are_or_marked(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n100.49,9007199254740993.5\n1234.56,1\n")
    found = gs.profile(gs.read_batches(path, key_type="text"))
    assert str(found).splitlines()[2].split() == [
        "x",
        "number",
        "0",
        "2",
        "100.49",
        "100.49",
        "1,234.56",
        "1,234.56",
    ]
    assert found.to_dict()["y"]["greatest"] == Decimal("9007199254740993.5")
    assert not found.quantile("y", 1).exact
    assert "~1,000," in str(gs.profile(events()[["id"]]))


def test_every_ordered_type_has_quantiles_and_is_shown_in_its_own_form():
    columns = {
        "date": [date(2024, 1, 2)],
        "zoned": pa.array([datetime(2024, 1, 2, 3, tzinfo=UTC)], pa.timestamp("ns", "Europe/Oslo")),
        "clock": pa.array([3723], pa.time32("s")),
        "span": [timedelta(seconds=90)],
        "decimal": [Decimal("1.25")],
        "tiny": [1.7e-18],
        "<b>": ["<script>"],
    }
    found = gs.profile({name: pa.concat_arrays([pa.array(x)] * 2) for name, x in columns.items()})
    medians = [line.split("  ") for line in str(found).splitlines()[2:8]]
    assert [[each.strip() for each in line if each][5] for line in medians] == [
        "2024-01-02", "~2024-01-02 04:00:00+01:00", "01:02:03", "0:01:30", "1.25", "1.7e-18",
    ]  # fmt: skip
    shown = found._repr_html_()
    assert ("█" in shown, "<script>" in shown, "&lt;script&gt; (2)" in shown) == (True, False, True)
    assert gs.from_bytes(found.to_bytes()).to_arrow() == found.to_arrow()


def test_an_error_leaves_the_profile_as_it_was():
    found = gs.profile({"a": [1]}, columns="a")
    before = found.to_bytes()
    with pytest.raises(gs.InvalidValueError, match="no columns named 'a'"):
        found.update_from([{"a": [2]}, {"b": [3]}])
    for call, message in [
        (lambda: found.merge(gs.Profile(seed=1)), r"seed \(0 and 1\)"),
        (lambda: found - found, "call compare"),
        (lambda: found.compare({"a": [1]}), "gpusketch.profile first"),
        (lambda: found.quantile("b", 0.5), r"only \['a'\] have"),
    ]:
        with pytest.raises(gs.SketchError, match=message):
            call()
    assert found.to_bytes() == before


def test_a_table_with_no_rows_has_its_columns():
    found = gs.profile(pa.table({"a": pa.array([], pa.int64())}))
    assert found.to_arrow().select(["column", "rows", "median"]).to_pylist() == [
        {"column": "a", "rows": 0, "median": None}
    ]
    assert gs.from_bytes(found.to_bytes()).compare(found).above(0) == []
