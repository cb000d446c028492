"""gpusketch show, merge and compare."""

from typing import Any

import numpy as np

from gpusketch import api
from gpusketch.cli import terminal
from gpusketch.errors import InvalidTypeError, SketchError
from gpusketch.readers.paths import expand

_LABELS = {
    "f2": "F2",
    "f3": "F3",
    "f1": "F1",
    "norm": "norm",
    "moment": "F_p",
    "count": "distinct",
    "entropy": "entropy, in bits",
    "inner": "join size",
    "jaccard": "Jaccard similarity",
    "union": "distinct in either",
    "differing": "keys that differ",
    "n_components": "components",
}


def show(path: str, top: int, backend: str, as_json: bool) -> None:
    sketch = api.load(path, backend)
    report: dict[str, Any] = _description(sketch) | {"estimates": _estimates(sketch)}
    if getattr(sketch, "track", 0):
        report["top"] = [{"key": k, "count": n} for k, n in sketch.top(min(top, sketch.track))]
    if isinstance(sketch, api.L0Sketch) and (sample := sketch.sample()) is not None:
        report["sample"] = dict(zip(("fingerprint", "total"), sample, strict=True))
    if as_json:
        return terminal.print_json(report)
    rows = [(name, value) for name, value in report["parameters"].items() if value is not None]
    rows += [(name, report[name]) for name in ("rows", "missing", "nbytes")]
    rows += _labelled(report["estimates"])
    rows += terminal.top_rows(report.get("top", ()))
    rows += [(f"sample's {name}", str(value)) for name, value in report.get("sample", {}).items()]
    return terminal.print_table(report["kind"], rows)


def merge(
    added: list[str], subtracted: list[str], output: str, backend: str, as_json: bool
) -> None:
    first, *others = expand(added)
    steps = [(path, 1) for path in others] + [
        (path, -1) for each in subtracted for path in expand(each)
    ]
    total = api.load(first, backend)
    with terminal.progress_bar("Merging") as show_progress:
        for done, (path, sign) in enumerate(steps):
            part = api.load(path, backend)
            try:
                total._absorb(part, sign)
            except SketchError as error:
                raise type(error)(f"{first} and {path}: {error}") from None
            show_progress(done / len(steps))
    total.save(output)
    report_saved(total, output, as_json)


def compare(first: str, second: str, backend: str, as_json: bool) -> None:
    a, b = api.load(first, backend), api.load(second, backend)
    a._require_compatible(b)
    found = {
        name: getattr(a, name)(b) for name in ("inner", "distance", "jaccard") if hasattr(a, name)
    }
    if isinstance(a, api.HyperLogLog | api.MinHash):
        found["union"] = (a + b).count()
    if isinstance(a, api.L0Sketch):
        found["differing"] = (a - b).count()
    if not found:
        raise InvalidTypeError(
            f"a {type(a).__name__} has no answer about two streams; build --kind countsketch, "
            "stable, minhash or l0"
        )
    if as_json:
        return terminal.print_json({"kind": type(a).__name__, **found})
    return terminal.print_table(f"{first} and {second}", _labelled(found))


def report_saved(sketch: Any, output: str, as_json: bool) -> None:
    if as_json:
        return terminal.print_json(_description(sketch) | {"output": output})
    rows = f"{sketch.n_updates:,} rows, {sketch.n_missing:,} of them missing"
    return terminal.say(f"Saved {output}: {type(sketch).__name__} of {rows}.")


def _description(sketch: Any) -> dict[str, Any]:
    accuracy = {"epsilon": sketch.epsilon} if hasattr(sketch, "epsilon") else {}
    return {
        "kind": type(sketch).__name__,
        "parameters": sketch._arguments() | accuracy,
        "rows": sketch.n_updates,
        "missing": sketch.n_missing,
        "nbytes": sketch.nbytes,
    }


def _estimates(sketch: Any) -> dict[str, Any]:
    if isinstance(sketch, api.GraphSketch):
        return {"n_components": len(np.unique(sketch.components()))}
    if isinstance(sketch, api.MomentSampler):
        return {f"f{k}": sketch.moment(k) for k in (1, 2, 3)} | {"entropy": sketch.entropy()}
    names = ("f2", "norm", "moment", "count")
    return {name: getattr(sketch, name)() for name in names if hasattr(sketch, name)}


def _labelled(found: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(_LABELS.get(name, name), value) for name, value in found.items()]
