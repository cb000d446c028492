"""The public sketches: they validate, chunk, lock and document. Back ends compute."""

# A kind registers itself when it is imported, and a file may hold any.
from gpusketch.sketches import (  # noqa: F401
    ams_sketch,
    count_sketch,
    distinct,
    graph_sketch,
    l0_sketch,
    moment_sampler,
    stable_sketch,
)
