import numpy as np
import pytest

from gpusketch.primitives.misfit import misfit


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize(("sides", "keeps_b"), [(1, True), (3, False), (6, True)])
def test_it_gives_the_gradient_and_the_squares(sides, keeps_b, dtype, run):
    A, X, B = (
        np.random.default_rng(0).integers(-3, 4, s) for s in ((333, 19), (19, sides), (333, sides))
    )
    gradient, squares = run(misfit, A.astype(dtype), X * 1.0, B * 1.0, keeps_b)
    R = keeps_b * B - A @ X
    assert (gradient.tolist(), squares.tolist()) == (
        (A.T @ R).tolist(),
        (R**2).sum(axis=0).tolist(),
    )
