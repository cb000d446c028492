import json
from typing import NamedTuple

import pytest

from gpusketch.cli.main import run


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run_it(line, *more):
        return Outcome(run([*line.split(), *map(str, more)]), *capsys.readouterr())

    return run_it


@pytest.fixture
def report(command):
    def run_for_json(line, *more):
        done = command(line, *more, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run_for_json


@pytest.fixture
def refusal(command):
    def run_to_fail(line, *more):
        done = command(line, *more)
        assert (done.status != 0, done.out, done.err.count("\n")) == (True, "", 1), done
        return done.err

    return run_to_fail
