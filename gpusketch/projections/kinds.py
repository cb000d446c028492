"""Projections by name, for callers that take the kind as a string."""

from gpusketch.projections.base import Projection
from gpusketch.projections.euclidean import (
    AchlioptasProjection,
    GaussianProjection,
    HadamardProjection,
    RademacherProjection,
    SparseProjection,
)
from gpusketch.projections.stable import CauchyProjection, StableProjection

# Each class, and the arguments that only it takes.
KINDS: dict[str, tuple[type[Projection], tuple[str, ...]]] = {
    "gaussian": (GaussianProjection, ()),
    "rademacher": (RademacherProjection, ()),
    "achlioptas": (AchlioptasProjection, ("density",)),
    "sparse": (SparseProjection, ("sparsity",)),
    "hadamard": (HadamardProjection, ("n_features",)),
    "stable": (StableProjection, ("p",)),
    "cauchy": (CauchyProjection, ()),
}


def make_projection(
    kind: str, n_components: int, *, seed: int, backend: str, **options: object
) -> Projection:
    """Options that the kind does not take, or that are None, are left out."""
    cls, names = KINDS[kind]
    given = {name: options[name] for name in names if options.get(name) is not None}
    return cls(n_components, **given, seed=seed, backend=backend)
