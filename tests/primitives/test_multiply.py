import numpy as np
import pytest

from gpusketch.primitives.multiply import matrix_block
from tests.helpers import PROJECTIONS, assert_product


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", PROJECTIONS)
def test_a_block_multiplies_as_its_entries_do(kind, dtype, run):
    projection = PROJECTIONS[kind](100, backend="numpy")
    points, sums = np.sin(np.arange(3 * 70)).reshape(3, 70).astype(dtype), np.zeros((3, 100), dtype)

    def multiply(backend, points, sums):
        with backend.entered():
            matrix_block(backend, projection._matrix, range(500, 570), dtype).add(points, sums)

    run(multiply, points, sums)
    assert_product(sums, points, projection.matrix(70, offset=500))
