"""gpusketch profile."""

import warnings
from dataclasses import replace
from typing import Any, Self

from gpusketch.cli import terminal
from gpusketch.cli.jobs import Job, locating, read_options, run_job
from gpusketch.errors import InvalidTypeError, InvalidValueError, SketchWarning
from gpusketch.readers.options import Piece
from gpusketch.sketches.distinct.sketches import HyperLogLog
from gpusketch.sketches.signed.count_sketch import CountSketch, counted_keys


class Profile(Job):
    def __init__(self, top: int, accuracy: dict[str, Any], may_skip: bool) -> None:
        self._top, self._may_skip = top, may_skip
        self._empty = (
            CountSketch(**accuracy, track=max(10 * top, 100)),
            HyperLogLog(**accuracy),
        )
        self.columns: dict[str, tuple[CountSketch, HyperLogLog]] = {}
        self.skipped: dict[str, str] = {}

    def take(self, piece: Piece) -> None:
        for name, column in zip(piece.batch.schema.names, piece.batch.columns, strict=True):
            try:
                with locating(piece):
                    for sketch in () if name in self.skipped else self._sketches(name):
                        sketch.update(column)
            except (InvalidTypeError, InvalidValueError) as error:
                if not self._may_skip:
                    raise type(error)(f"column {name!r}: {error}") from None
                self.skipped[name] = str(error)

    def merge(self, other: Self) -> None:
        self.skipped |= other.skipped
        for name, (counts, distinct) in other.columns.items():
            self._sketches(name)[0].merge(counts)
            self._sketches(name)[1].merge(distinct)

    def report(self) -> dict[str, Any]:
        columns = {
            name: {
                "rows": counts.n_updates,
                "missing": counts.n_missing,
                "distinct": counted_keys(counts) or distinct.count(),
                "f2": counts.f2(),
                "top": [{"key": key, "count": n} for key, n in _top(counts, self._top)],
            }
            for name, (counts, distinct) in self.columns.items()
            if name not in self.skipped
        }
        return {"columns": columns} | ({"skipped": self.skipped} if self.skipped else {})

    def _sketches(self, name: str) -> tuple[CountSketch, HyperLogLog]:
        if name not in self.columns:
            self.columns[name] = self._empty[0].copy(), self._empty[1].copy()
        return self.columns[name]


def _top(counts: CountSketch, k: int) -> list[tuple[Any, Any]]:
    with warnings.catch_warnings(action="ignore", category=SketchWarning):
        return counts.top(k)


def profile(
    files: list[str],
    keys: list[str] | None,
    top: int,
    accuracy: dict[str, Any],
    reading: dict[str, Any],
    scheduler: str | None,
    as_json: bool,
) -> None:
    options = replace(read_options(reading, keys), spreads=True)
    job = run_job(Profile(top, accuracy, may_skip=not keys), files, options, scheduler)
    report = job.report()
    for name, cause in job.skipped.items():
        terminal.complain("warning", f"column {name!r} cannot be keys, and is left out: {cause}")
    if as_json:
        return terminal.print_json(report)
    for name, found in report["columns"].items():
        rows = [(label, found[label.lower()]) for label in ("rows", "missing", "distinct", "F2")]
        rows += terminal.top_rows(found["top"])
        terminal.print_table(name, rows)
    return None
