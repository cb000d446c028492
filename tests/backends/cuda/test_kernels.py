"""The kernels as NVIDIA's compiler sees them."""

import re
from importlib import resources

import pytest

from gpusketch.backends.cuda import source
from gpusketch.backends.cuda.signatures import KERNELS
from tests import nvrtc
from tests.emulator.ptx_syntax import parse_module

pytestmark = pytest.mark.cuda
FOLDER = resources.files("gpusketch") / "kernels" / "cuda"
STEMS = sorted(file.name[:-3] for file in FOLDER.iterdir() if file.name.endswith(".cu"))
OPTIONS = [*source.OPTIONS, "-ftz=true"]  # CuPy always adds that.


@pytest.mark.parametrize("stem", STEMS)
@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("version", nvrtc.VERSIONS)
def test_kernels_compile_with_no_spills_or_warnings(version, architecture, stem):
    # With its cache, NVRTC would skip the step that reports registers.
    options = [*OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
    _, log = nvrtc.compile_source(version, source.assemble(stem), options)
    spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert spills == [("0", "0")] * sum(kernel.stem == stem for kernel in KERNELS.values())
    assert "warning" not in log


@pytest.mark.parametrize("stem", STEMS)
def test_declared_signatures_match_the_compiled_ones(stem):
    ptx, _ = nvrtc.compile_source(12, source.assemble(stem), [*OPTIONS, "-arch=compute_80"])
    compiled = {e.name: [p.size for p in e.parameters] for e in parse_module(ptx)[1]}
    assert compiled == {
        name: [kind.itemsize for kind in kernel.parameters]
        for name, kernel in KERNELS.items()
        if kernel.stem == stem
    }
    assert ptx.count(".maxntid") == len(compiled), "a kernel lacks __launch_bounds__"
    assert ".approx" not in ptx
