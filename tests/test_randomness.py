import numpy as np
import pytest

from gpusketch.randomness import philox, row_hashes


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # Random123's known answers for philox4x32 with 10 rounds.
        ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0_A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_vectors(counter, key, expected):
    assert np.concatenate(philox(counter, key)).tolist() == expected


def test_a_row_does_not_depend_on_the_depth():
    assert np.array_equal(row_hashes(7, 9, 1).coefficients[:3], row_hashes(7, 3, 1).coefficients)


def test_every_bit_of_the_seed_matters():
    seeds = [0, *(1 << bit for bit in range(64))]
    assert len({row_hashes(seed, 1, 1).coefficients.tobytes() for seed in seeds}) == len(seeds)
