"""What the commands make of people's files, and what they write."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import safetensors.numpy
from pyarrow import parquet

import gpusketch as gs

X = np.random.default_rng(0).normal(size=(30, 40)).astype(np.float32)
IMAGES = gs.GaussianProjection(8).transform(X)
IDS = [f"{i:03}" for i in range(30)]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("e.csv", "1,2\n2,3\n4,5\n"),
        (
            "snap.txt.gz",
            "# Directed graph: a.txt\n# Nodes: 5 Edges: 3\n# "
            "FromNodeId\tToNodeId\n1\t2\n2\t3\n4\t5\n",
        ),
        ("out.konect", "% asym posweighted\n% 3 5 5\n1 2 1\t9\n2 3 1\t9\n4 5 1\t9\n"),
        ("e.mtx", "%%MatrixMarket matrix coordinate real general\n5 5 3\n1 2 .5\n2 3 1\n4 5 1\n"),
    ],
)
def test_edge_lists_as_they_ship(name, data, report):
    Path(name).write_bytes(gzip.compress(data.encode()) if "gz" in name else data.encode())
    found = report("components --source 1 --target 2", name)
    assert (found["rows"], found["n_vertices"], found["n_components"]) == (3, 5, 2)


def test_profile_spreads_structs_and_partitions(command):
    table = pa.table({"u": [{"id": 1, "x": None}, {"id": 2, "x": None}], "day": ["mon", "tue"]})
    parquet.write_to_dataset(table, "data", partition_cols=["day"])
    done = command("profile data --json")
    distinct = {n: c["distinct"]["value"] for n, c in json.loads(done.out)["columns"].items()}
    assert distinct == {"u": 0, "u.id": 2, "u.x": 0, "day": 2}
    assert "missing part" in done.err


def test_infinite_keys_print_as_themselves(command, report):
    np.save("a.npy", [np.inf, np.inf, -np.inf])
    assert [top["key"] for top in report("profile a.npy")["columns"]["value"]["top"]] == [
        "inf",
        "-inf",
    ]
    assert "inf" in command("profile a.npy").out


@pytest.mark.parametrize(("flag", "mark"), [("", "'"), ("--no-guard", "")])
def test_a_written_csv_stays_text(flag, mark, command):
    ends = ["=1+1", "@SUM(A1)", "a\rb", '"x", y', "-5"]
    parquet.write_table(pa.table({"u": ends, "v": ends}), "e.parquet")
    done = command(f"components e.parquet --source u --target v -o out.csv {flag}")
    with Path("out.csv").open(newline="") as file:
        written = {row["vertex"] for row in csv.DictReader(file)}
    assert written == {f"{mark}=1+1", f"{mark}@SUM(A1)", *ends[2:]}
    assert ("--no-guard" in done.err) == bool(mark)


@pytest.mark.parametrize("line", ["build", "project --dim 1", "components --source 1 --target 2"])
def test_an_input_is_never_overwritten(line, refusal):
    Path("in.csv").write_text("a,b\n1,2\n")
    assert "also an input" in refusal(f"{line} in.csv -o ./in.csv")
    assert Path("in.csv").read_text() == "a,b\n1,2\n"


def lists_beside_ids(name):
    frame = pd.DataFrame({"id": IDS, "n": range(30), "vector": X.tolist()})
    frame.to_parquet(name) if "parquet" in name else frame.to_json(
        name, orient="records", lines=True
    )


SAVERS = {
    "index.csv": lambda name: pd.DataFrame(X).add_prefix("x").to_csv(name),
    "index.parquet": lambda name: (
        pd.DataFrame(X, np.arange(30) ** 2).add_prefix("x").to_parquet(name)
    ),
    "lists.parquet": lists_beside_ids,
    "lists.jsonl": lists_beside_ids,
}


@pytest.mark.parametrize("name", SAVERS)
def test_what_is_no_feature_is_left_out_with_a_word(name, command):
    SAVERS[name](name)
    assert "left out" in command("project -o y.npy --dim 8", name).err
    assert np.load("y.npy") == pytest.approx(IMAGES, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "values", "sign"),
    [
        ("user_id", X[:, 0], "named like"),
        ("n", range(30), "counts"),
        ("t", X[:, 0] * 1e4, "dwarfs"),
    ],
)
def test_a_doubtful_feature_is_told(name, values, sign, command):
    pd.DataFrame(X).add_prefix("x").assign(**{name: values}).to_parquet("x.parquet")
    assert sign in command("project x.parquet -o y.npy --dim 8").err
    assert command(f"project x.parquet -o y.csv --dim 8 --keep {name}").err == ""


@pytest.mark.parametrize("name", ["x.parquet", "x.jsonl"])
def test_embeddings_make_the_round_trip(name, report):
    lists_beside_ids(name)
    report("project -o y.parquet --dim 8 --keep ID --keep n --as-list", name)
    table = parquet.read_table("y.parquet")
    assert (table.column_names, table["id"].to_pylist()) == (["id", "n", "embedding"], IDS)
    assert np.array(table["embedding"].to_pylist()) == pytest.approx(IMAGES, abs=1e-5)
    recorded = json.loads(table.schema.metadata[b"gpusketch.projection"])
    assert recorded == {"kind": "gaussian", "n_features": 40, "n_components": 8, "seed": 0}


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "int64"])
def test_safetensors_in_and_out(dtype, report, refusal):
    pytest.importorskip("ml_dtypes")
    points = (X * 9).astype(dtype)
    safetensors.numpy.save_file({"a": points, "b": X, "bias": X[0]}, "x.safetensors")
    assert "choose one with --column" in refusal("project x.safetensors -o y.npy --dim 8")
    report("project x.safetensors --column a -o y.safetensors --dim 8")
    with safetensors.safe_open("y.safetensors", "numpy") as file:
        expected = gs.GaussianProjection(8).transform(points.astype(float))
        assert file.get_tensor("embedding") == pytest.approx(expected, abs=1e-4)
        assert json.loads(file.metadata()["gpusketch.projection"])["n_components"] == 8


@pytest.mark.parametrize("name", ["x.npy", "x.parquet"])
def test_large_integers_are_projected_as_float64(name, report):
    points = np.array([[1_700_000_000, 0], [1_700_000_001, 0]])
    np.save(name, points) if "npy" in name else pd.DataFrame(points).add_prefix("x").to_parquet(
        name
    )
    report("project -o y.npy --dim 2", name)
    assert np.diff(np.load("y.npy"), axis=0)[0] == pytest.approx(
        gs.GaussianProjection(2).matrix(2)[:, 0], rel=1e-5
    )


def test_remedies_are_the_commands_own(command, refusal):
    Path("a.csv").write_text("k\n" + "".join(f"{i}\n" for i in range(9)))
    command("build a.csv --track 2 -o s")
    (gs.load("s") + gs.CountSketch().update("x", 9)).save("t")
    assert ("--track" in (said := command("show t").err), "=" in said) == (True, False)
    assert "--backend auto" in refusal("show s --backend cuda:77")
