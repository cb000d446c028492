import numpy as np
import pytest

from gpusketch.backends.cpu import INSTRUCTION_SETS, CpuBackend
from gpusketch.backends.packing import pack_into


def packed(array, instruction_set=INSTRUCTION_SETS[0]):
    copy = pack_into(np.empty(array.nbytes, np.uint8), array, CpuBackend(3, instruction_set))
    assert copy.flags.c_contiguous
    assert np.array_equal(copy.astype(array.dtype), array, equal_nan=True)
    assert (copy.min(), copy.max()) == (array.min(), array.max()) or np.isnan(array).any()
    return copy.dtype


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize(
    ("dtype", "odd_one", "expected"),
    [
        ("i8", 255, "u1"),
        ("i8", 256, "u2"),
        ("i8", -128, "i1"),
        ("i8", -129, "i2"),
        ("i8", 2**32 - 1, "u4"),
        ("i8", -(2**31), "i4"),
        ("i8", -(2**31) - 1, "i8"),
        ("i8", 2**32, "i8"),
        ("u8", 2**64 - 1, "u8"),
        ("u8", 2**31, "u4"),
        ("i4", -5, "i1"),
        ("i4", 2**16, "i4"),
        ("u4", 2**32 - 1, "u4"),
        ("f8", 0.25, "f4"),
        ("f8", 0.1, "f8"),
        ("f8", 1e300, "f8"),
        ("f8", 1e-320, "f8"),
    ],
)
def test_one_number_that_no_sample_sees_decides_the_type(dtype, odd_one, expected, instruction_set):
    vector = (np.arange(500_001) % 100).astype(dtype)
    vector[-2] = odd_one
    assert packed(vector, instruction_set) == expected


@pytest.mark.parametrize("layout", [np.s_[:, ::2], np.s_[::-1, 5:], np.s_[:1], np.s_[0, ::3]])
def test_any_layout_is_copied_by_several_threads(layout):
    assert packed(np.arange(5 * 10**6, dtype="f8").reshape(5, -1)[layout]) == "f8"
