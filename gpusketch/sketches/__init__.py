"""The public sketches: they validate, chunk, lock and document. Back ends compute."""

# A kind registers itself when it is imported, and a file may hold any.
from gpusketch.sketches.distinct import sketches  # noqa: F401
from gpusketch.sketches.graph import graph_sketch  # noqa: F401
from gpusketch.sketches.l0 import l0_sketch  # noqa: F401
from gpusketch.sketches.sampler import moment_sampler  # noqa: F401
from gpusketch.sketches.signed import ams_sketch, count_sketch  # noqa: F401
from gpusketch.sketches.stable import stable_sketch  # noqa: F401
