"""What the fuzzer has found, and its seeds."""

from pathlib import Path

import pytest

from tests.fuzzing.targets import SEEDS, TARGETS

FINDS = sorted((Path(__file__).parents[1] / "data" / "fuzzed").iterdir())


@pytest.mark.parametrize("path", FINDS, ids=lambda path: path.name[:24])
def test_a_find_gives_an_answer_or_one_of_our_errors(path):
    assert TARGETS[path.name.partition("-")[0]](path.read_bytes()) is None


@pytest.mark.parametrize("name", TARGETS)
def test_so_does_every_seed(name):
    assert {TARGETS[name](seed) for seed in SEEDS[name]} == {None}
