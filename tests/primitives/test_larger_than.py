import numpy as np

from gpusketch.primitives.larger_than import larger_than


def test_it_picks_by_magnitude(run):
    numbers = np.arange(-300.0, 300)
    places, values, (count,) = run(larger_than, numbers, 297.0)
    assert sorted(zip(places[:count], values[:count], strict=True)) == [
        (0, -300),
        (1, -299),
        (2, -298),
        (598, 298),
        (599, 299),
    ]
