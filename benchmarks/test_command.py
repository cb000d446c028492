"""The command, as whole processes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks.conftest import Race, report

COMMAND = Path(sys.executable).with_name("gpusketch")
# All of profile's questions, from one grouping.
EXACT = """
import duckdb, json, sys
query = '''
    select sum(n), coalesce(sum(n) filter (key is null), 0), count(key),
           sum(n * n) filter (key is not null), arg_max(key, n, 5)
    from (select key, count(*) as n from read_parquet(?) group by key)
'''
duckdb.execute("set enable_progress_bar = false")
print(json.dumps(duckdb.execute(query, sys.argv[1:]).fetchone()))
"""
EXCEPT_ALL = """
import duckdb, sys
duckdb.execute("set enable_progress_bar = false")
query = "from read_parquet(?) except all from read_parquet(?)"
print([len(duckdb.execute(query, sys.argv[1:][::step]).fetchall()) for step in (1, -1)])
"""
# A process inherits its parent's peak, so the command is started from a small one.
PEAK = """
import resource, subprocess, sys
assert subprocess.run(sys.argv[1:], capture_output=True).returncode <= 1
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def output(*command: object) -> bytes:
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE)
    assert done.returncode == ("diff" in command and PEAK not in command)
    return done.stdout


def report_peaks(*commands: tuple[object, ...], goal: int) -> None:
    mine, exact = (int(output(sys.executable, "-c", PEAK, *each)) * 1024 for each in commands)
    report(f"  peak memory: {mine / 1e6:.0f} MB (goal: under {goal}), {mine / exact:.2f}x DuckDB's")


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss has other units elsewhere")
def test_profile_against_duckdb(race: Race, backend: str, tmp_path: Path) -> None:
    path, random = tmp_path / "keys.parquet", np.random.default_rng(0)
    with parquet.ParquetWriter(path, pa.schema({"key": pa.int64()})) as writer:
        for _ in range(100):
            keys = random.integers(0, 10_100_000, 10**6)
            keys[::20] = random.zipf(1.5, 50_000) % 1000
            writer.write_table(pa.table({"key": keys}))
    ours = (COMMAND, "profile", path, "--json", "--backend", backend)
    theirs = (sys.executable, "-c", EXACT, path)
    found = json.loads(output(*ours))["columns"]["key"]
    rows, missing, distinct, f2, top = json.loads(output(*theirs))
    assert (found["rows"], found["missing"], [each["key"] for each in found["top"]]) == (
        rows,
        missing,
        top,
    )
    assert distinct >= 10**7
    for estimate, exact in ((found["distinct"], distinct), (found["f2"], f2)):
        assert estimate["lower"] <= exact <= estimate["upper"]
    title, peers = (
        f"{backend}, profile of 10^8 Parquet rows",
        {"DuckDB, exact": lambda: output(*theirs)},
    )
    race(title, lambda: output(*ours), peers, items=rows, goal=2, rounds=3)
    report_peaks(ours, theirs, goal=500)
    path.unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss has other units elsewhere")
def test_diff_against_duckdb(race: Race, backend: str, tmp_path: Path) -> None:
    n_rows, random, paths = (
        5 * 10**6,
        np.random.default_rng(0),
        [tmp_path / f"{n}.parquet" for n in "ab"],
    )
    columns = {
        "id": np.arange(n_rows),
        "user": pa.array([f"user-{n}" for n in range(10**5)]).take(
            random.integers(0, 10**5, n_rows)
        ),
        "time": random.integers(0, 10**14, n_rows).astype("M8[us]"),
        "amount": random.lognormal(3, 1, n_rows).round(2),
    }
    parquet.write_table(pa.table(columns), paths[0])
    columns["amount"][random.choice(n_rows, 200, replace=False)] += 1
    parquet.write_table(pa.table(columns).take(random.permutation(n_rows)), paths[1])
    ours = (COMMAND, "diff", *paths, "--backend", backend, "-o", tmp_path / "changes.csv", "--json")
    theirs = (sys.executable, "-c", EXCEPT_ALL, *paths)
    found = json.loads(output(*ours))
    assert (
        [found["only_in_first"], found["only_in_second"]]
        == json.loads(output(*theirs))
        == [200, 200]
    )
    peers = {"DuckDB, EXCEPT ALL both ways": lambda: output(*theirs)}
    race(
        f"{backend}, diff of 5 x 10^6 Parquet rows",
        lambda: output(*ours),
        peers,
        items=n_rows,
        goal=1.5,
        rounds=5,
    )
    report_peaks(ours, theirs, goal=400)


def test_help_against_importing_numpy(race: Race) -> None:
    assert b"profile" in output(COMMAND, "--help")
    peers = {"python -c 'import numpy'": lambda: output(sys.executable, "-c", "import numpy")}
    race(
        "gpusketch --help", lambda: output(COMMAND, "--help"), peers, items=1, goal=1 / 3, rounds=11
    )
