import numpy as np

from gpusketch.primitives.expand import expand


def test_empty_runs_are_passed_over(run):
    assert run(expand, np.array([0, 0, 2, 2, 2, 5, 6, 6], "i4"), 6).tolist() == [1, 1, 4, 4, 4, 5]
