"""Projections by name, for callers that take the kind as a string."""

import inspect

from gpusketch.projections.base import Projection
from gpusketch.projections.euclidean import (
    AchlioptasProjection,
    GaussianProjection,
    HadamardProjection,
    RademacherProjection,
    SparseProjection,
)
from gpusketch.projections.stable import CauchyProjection, StableProjection

# Each class, and the options that only it takes, each with a hint or none.
KINDS: dict[str, tuple[type[Projection], dict[str, str]]] = {
    "gaussian": (GaussianProjection, {}),
    "rademacher": (RademacherProjection, {}),
    "achlioptas": (AchlioptasProjection, {"density": ""}),
    "sparse": (SparseProjection, {"sparsity": ""}),
    "hadamard": (HadamardProjection, {}),
    "stable": (StableProjection, {"p": "from 0.1 to 2"}),
    "cauchy": (CauchyProjection, {}),
}


def make_projection(
    kind: str, n_components: int, *, seed: int, backend: str, **options: object
) -> Projection:
    """Options that the kind does not take, or that are None, are left out."""
    cls = KINDS[kind][0]
    names = inspect.signature(cls).parameters
    given = {name: options[name] for name in names if options.get(name) is not None}
    return cls(n_components, **given, seed=seed, backend=backend)
