"""Every kernel once, at small sizes and with no pool to hide an overrun. For compute-sanitizer."""

import pytest

from gpusketch.backends.cuda.signatures import kernels
from gpusketch.cli import checks
from tests.helpers import small_gpu, with_chunks

pytestmark = [pytest.mark.cuda, pytest.mark.hardware]


def test_every_kernel(cupy, launches):
    cupy.cuda.set_allocator(None)
    try:
        device = with_chunks("cuda", 2**22, small_gpu())
        assert [
            name for name, check in checks.all_checks().items() if not check.agrees(device)
        ] == []
    finally:
        cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
    assert set(kernels()) == {name for name, _ in launches}
