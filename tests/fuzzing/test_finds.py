"""What the fuzzer has found, and its seeds."""

from pathlib import Path

import pytest

from tests.fuzzing.targets import SEEDS, TARGETS

FINDS = sorted((Path(__file__).parents[1] / "data" / "fuzzed").iterdir())


@pytest.mark.parametrize("path", FINDS, ids=lambda path: path.name[:24])
def test_a_find_is_refused_with_one_of_our_errors(path):
    assert TARGETS[path.name.partition("-")[0]](path.read_bytes()) == 0


# A fuzzer whose seeds are all refused would explore only the refusals.


@pytest.mark.parametrize("name", ["loader", "image"])
def test_every_seed_of_a_sketch_opens(name):
    assert min(map(TARGETS[name], SEEDS[name])) > 0


def test_text_seeds_are_read_with_no_options_and_some_with_each():
    read = [seed[0] for seed in SEEDS["text"] if TARGETS["text"](seed)]
    assert read.count(0) == 3
    assert {choice % 5 for choice in read} == set(range(5))
