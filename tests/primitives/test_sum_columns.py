import numpy as np
import pytest

import gpusketch as gs
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.sum_columns import sum_columns
from gpusketch.primitives.updates import Updates
from tests.helpers import assert_product


@pytest.mark.parametrize("p", [0.7, 1, 2])
def test_it_is_a_product_with_the_matrix(p, run):
    weights, sums = np.arange(300) - 99.5, np.zeros((2, 5))
    run(
        sum_columns,
        sums,
        RandomMatrix.stable(3, 5, p),
        Updates(np.arange(300, dtype="u8"), weights),
    )
    matrix = gs.StableProjection(5, p, seed=3, backend="numpy").matrix(300)
    assert_product(sums[0], weights, matrix)
    assert_product(sums[1], np.abs(weights), np.abs(matrix))
