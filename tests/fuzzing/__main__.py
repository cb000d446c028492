"""python -m tests.fuzzing TARGET SECONDS. A find is written to tests/data/fuzzed, to be a test."""

import gc
import sys
import tempfile
from pathlib import Path
from types import FunctionType

import atheris

import gpusketch.readers.pieces  # noqa: F401
from tests.fuzzing.targets import SEEDS, TARGETS

# Its import hook does not see an editable install, so the functions are found afterwards.
for each in gc.get_objects():
    if isinstance(each, FunctionType) and str(each.__module__).startswith(("gpusketch", "tests.")):
        atheris.instrument_func(each)

name, seconds = sys.argv[1:]
finds = Path(__file__).parents[1] / "data" / "fuzzed"
finds.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(SEEDS[name]):
        Path(corpus, str(number)).write_bytes(seed)
    caps = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=2000", "-max_len=4096"]
    atheris.Setup([sys.argv[0], corpus, *caps, f"-artifact_prefix={finds}/{name}-"], TARGETS[name])
    atheris.Fuzz()
