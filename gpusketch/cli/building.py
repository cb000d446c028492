"""gpusketch build."""

import inspect
from typing import Any, Self

from gpusketch import api
from gpusketch.cli.jobs import Job, locating, read_options, run_job
from gpusketch.cli.saved import report_saved
from gpusketch.errors import InvalidValueError
from gpusketch.formats.paths import replacing
from gpusketch.readers.options import Piece

_KINDS: dict[str, Any] = {
    "countsketch": api.CountSketch,
    "ams": api.AMSSketch,
    "stable": api.StableSketch,
    "sampler": api.MomentSampler,
    "minhash": api.MinHash,
    "hyperloglog": api.HyperLogLog,
    "l0": api.L0Sketch,
    "graph": api.GraphSketch,
}
_ALIASES = {cls.__name__.lower(): cls for cls in _KINDS.values()}
_ALIASES |= {"count": api.CountSketch, "hll": api.HyperLogLog, "moment": api.MomentSampler}


class Build(Job):
    def __init__(self, sketch: Any, keys: list[str] | None, weight: str | None) -> None:
        self.sketch, self._keys, self._weight = sketch, keys, weight

    def take(self, piece: Piece) -> None:
        batch = piece.batch
        if self._keys is None and batch.num_columns > 1:
            raise InvalidValueError(
                f"the columns are {', '.join(batch.schema.names)}; choose with --key"
            )
        keys = batch.select(self._keys) if self._keys else batch
        with locating(piece):
            arguments = keys.columns if isinstance(self.sketch, api.GraphSketch) else [keys]
            self.sketch.update(*arguments, self._weight and batch[self._weight])

    def merge(self, other: Self) -> None:
        self.sketch.merge(other.sketch)


def build(
    files: list[str],
    output: str,
    keys: list[str] | None,
    weight: str | None,
    kind: str,
    arguments: dict[str, Any],
    reading: dict[str, Any],
    scheduler: str | None,
    as_json: bool,
) -> None:
    sketch = _empty_sketch(kind, {name: v for name, v in arguments.items() if v is not None})
    if isinstance(sketch, api.GraphSketch) and len(keys or ()) != 2:
        raise InvalidValueError("a graph needs --key twice, once for each end of its edges")
    if weight and not keys:
        raise InvalidValueError("--weight needs --key")
    if scheduler is not None:
        sketch._require_combinable(sketch, 1)
    with replacing(output) as draft:  # First, so that a bad path is refused before the work.
        run_job(Build(sketch, keys, weight), files, read_options(reading, keys, weight), scheduler)
        draft.write_bytes(sketch.to_bytes())
    report_saved(sketch, output, as_json)


def _empty_sketch(kind: str, arguments: dict[str, Any]) -> Any:
    cls = (_KINDS | _ALIASES).get(kind.lower().replace("-", "").replace("_", ""))
    if cls is None:
        raise InvalidValueError(f"--kind is {kind!r}; choose {', '.join(_KINDS)}")
    parameters = inspect.signature(cls).parameters
    for name in arguments.keys() - parameters.keys():
        raise InvalidValueError(f"--{name.replace('_', '-')} does not apply to --kind {kind}")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InvalidValueError(f"--kind {kind} needs --{name.replace('_', '-')}")
    return cls(**arguments)
