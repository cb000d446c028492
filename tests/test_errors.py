"""An error carries its row and its cause, so that nobody need parse its text."""

import pickle

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.cli.main import run
from tests.helpers import sketch_of


@pytest.mark.parametrize(
    ("refused", "row", "cause"),
    [
        (lambda: sketch_of([1, 2, 3], [1, 1, np.nan]), 2, "the weight is nan, and"),
        (lambda: sketch_of([1, 2], [1, -4], gs.MinHash), 1, "the weight is -4, and MinHash"),
        (lambda: gs.GraphSketch(3).update([0, 7], [1, 1]), 1, "u is 7, and"),
        (lambda: gs.GaussianProjection(1).transform([[1], [np.inf]]), 1, "X has inf, column 0"),
        (lambda: sketch_of([1, 2], 2**62), None, "weights whose"),
        (lambda: gs.CountSketch(seed=-1), None, "seed must"),
    ],
)
def test_the_row_and_the_cause_survive_a_pickle(refused, row, cause):
    with pytest.raises(gs.SketchError) as caught:
        refused()
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), str(error), error.row) == (type(caught.value), str(caught.value), row)
    assert error.cause.startswith(cause)
    assert "unchanged" not in error.cause


def test_data_that_reads_like_a_row_is_not_taken_for_one(tmp_path, capsys):
    (path := tmp_path / "e.csv").write_text("u,v\n0,1\n1,x in row 0\n")
    assert run(["components", str(path), "--source=u", "--target=v", "--n-vertices=2"]) == 1
    assert "line 3: v is 'x in row 0', and" in capsys.readouterr().err
