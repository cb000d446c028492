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
# A process inherits its parent's peak, so the command is started from a small one.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def output(*command: object) -> bytes:
    return subprocess.check_output(list(map(str, command)))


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
    mine, exact = (int(output(sys.executable, "-c", PEAK, *each)) * 1024 for each in (ours, theirs))
    report(f"  peak memory: {mine / 1e6:.0f} MB (goal: under 500), {mine / exact:.2f}x DuckDB's")
    path.unlink()


def test_help_against_importing_numpy(race: Race) -> None:
    assert b"profile" in output(COMMAND, "--help")
    peers = {"python -c 'import numpy'": lambda: output(sys.executable, "-c", "import numpy")}
    race(
        "gpusketch --help", lambda: output(COMMAND, "--help"), peers, items=1, goal=1 / 3, rounds=11
    )
