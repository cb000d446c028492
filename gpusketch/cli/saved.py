"""gpusketch show, merge and compare."""

import operator
from typing import Any

from gpusketch import api
from gpusketch.cli import terminal
from gpusketch.cli.kinds import in_words
from gpusketch.errors import InvalidTypeError, SketchError, warn
from gpusketch.readers.paths import expand
from gpusketch.sketches.base import declaration_of, parameters_of, require_compatible
from gpusketch.sketches.declarations import Answer, declarations


def show(path: str, top: int, backend: str, as_json: bool) -> None:
    sketch = api.load(path, backend)
    declared = declaration_of(sketch)
    estimates = {name: answer.ask(sketch) for name, answer in declared.answers.items()}
    report: dict[str, Any] = _description(sketch) | {"estimates": estimates}
    report |= declared.details(sketch, top)
    if as_json:
        return terminal.print_json(report)
    rows = [(name, value) for name, value in report["parameters"].items() if value is not None]
    rows += [(name, report[name]) for name in ("rows", "missing", "nbytes")]
    rows += _labelled(estimates, declared.answers)
    rows += terminal.top_rows(report.get("top", ()))
    rows += [(f"sample's {name}", str(value)) for name, value in report.get("sample", {}).items()]
    return terminal.print_table(report["kind"], rows)


def merge(
    added: list[str], subtracted: list[str], output: str, backend: str, as_json: bool
) -> None:
    first, *others = expand(added)
    steps: list[tuple[str, Any]] = [(path, operator.iadd) for path in others] + [
        (path, operator.isub) for each in subtracted for path in expand(each)
    ]
    total = api.load(first, backend)
    with terminal.progress_bar("Merging") as show_progress:
        for done, (path, combine) in enumerate(steps):
            part = api.load(path, backend)
            try:
                total = combine(total, part)
            except SketchError as error:
                raise type(error)(f"{first} and {path}: {error}") from None
            show_progress(done / len(steps))
    total.save(output)
    report_saved(total, output, as_json)


def compare(first: str, second: str, backend: str, as_json: bool) -> None:
    a, b = api.load(first, backend), api.load(second, backend)
    require_compatible(a, b)
    comparisons = declaration_of(a).comparisons
    if not comparisons:
        others = in_words([each.name for each in declarations().values() if each.comparisons], "or")
        raise InvalidTypeError(
            f"a {type(a).__name__} has no answer about two streams; build --kind {others}"
        )
    found = {name: answer.ask(a, b) for name, answer in comparisons.items()}
    if skipped := a.n_missing + b.n_missing:
        warn(
            f"{skipped:,} rows had a missing key or part of one, and are not compared: "
            f"{a.n_missing:,} in {first} and {b.n_missing:,} in {second}"
        )
    if as_json:
        missing = [a.n_missing, b.n_missing]
        return terminal.print_json({"kind": type(a).__name__, **found, "missing": missing})
    return terminal.print_table(f"{first} and {second}", _labelled(found, comparisons))


def report_saved(sketch: Any, output: str, as_json: bool) -> None:
    if as_json:
        return terminal.print_json(_description(sketch) | {"output": output})
    rows = f"{sketch.n_updates:,} rows, {sketch.n_missing:,} of them missing"
    return terminal.say(f"Saved {output}: {type(sketch).__name__} of {rows}.")


def _description(sketch: Any) -> dict[str, Any]:
    return {
        "kind": type(sketch).__name__,
        "parameters": parameters_of(sketch),
        "rows": sketch.n_updates,
        "missing": sketch.n_missing,
        "nbytes": sketch.nbytes,
    }


def _labelled(found: dict[str, Any], answers: dict[str, Answer]) -> list[tuple[str, Any]]:
    return [(answers[name].label, value) for name, value in found.items()]
