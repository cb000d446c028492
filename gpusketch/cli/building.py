"""gpusketch build."""

from typing import Any, Self

from gpusketch.cli.jobs import Job, locating, read_options, run_job
from gpusketch.cli.kinds import require_options
from gpusketch.cli.outputs import require_apart
from gpusketch.cli.saved import report_saved
from gpusketch.errors import InvalidValueError
from gpusketch.formats.paths import replacing
from gpusketch.readers.options import Piece
from gpusketch.readers.paths import expand
from gpusketch.sketches.base import declaration_of, require_combinable
from gpusketch.sketches.declarations import declarations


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
            arguments = [keys] if declaration_of(self.sketch).key_columns == 1 else keys.columns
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
    if declaration_of(sketch).key_columns == 2 and len(keys or ()) != 2:
        raise InvalidValueError(
            f"a {declaration_of(sketch).name} needs --key twice, once for each end of its edges"
        )
    if weight and not keys:
        raise InvalidValueError("--weight needs --key")
    if scheduler is not None:
        require_combinable(sketch, sketch)
    require_apart(output, expand(files))
    with replacing(output) as draft:  # First, so that a bad path is refused before the work.
        run_job(Build(sketch, keys, weight), files, read_options(reading, keys, weight), scheduler)
        draft.write_bytes(sketch.to_bytes())
    report_saved(sketch, output, as_json)


def _empty_sketch(kind: str, arguments: dict[str, Any]) -> Any:
    known = declarations()
    faces = {
        name: each.face
        for own, each in known.items()
        for name in (own.lower(), *each.names.split())
    }
    cls = faces.get(kind.lower().replace("-", "").replace("_", ""))
    if cls is None:
        names = ", ".join(each.name for each in known.values())
        raise InvalidValueError(f"--kind is {kind!r}; choose {names}")
    require_options(cls, kind, arguments)
    return cls(**arguments)
