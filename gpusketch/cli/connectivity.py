"""gpusketch components."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.cli import terminal
from gpusketch.cli.jobs import locating, pieces_with_progress, read_options, rereadable
from gpusketch.cli.outputs import require_apart, write_table
from gpusketch.errors import InvalidValueError
from gpusketch.formats.paths import replacing
from gpusketch.inputs.arrow import from_arrow
from gpusketch.inputs.values import originals
from gpusketch.keys import fingerprint
from gpusketch.readers.options import Piece, ReadOptions
from gpusketch.readers.paths import expand
from gpusketch.sketches.graph.edge_cells import MAX_VERTICES
from gpusketch.sketches.graph.graph_sketch import GraphSketch

_LARGEST_SHOWN = 10


class Names:
    """Numbers vertices in order of fingerprint. A sketch must know how many there are first."""

    def __init__(self, files: list[str], ends: list[str], options: ReadOptions) -> None:
        self._bits = np.zeros(0, np.uint64)
        self._names: dict[int, Any] = {}
        for piece in pieces_with_progress(files, options, "Finding the vertices"):
            for end in ends:
                bits = _fingerprints(piece, end)
                rows = np.flatnonzero(~np.isin(bits, self._bits))
                fresh, firsts = np.unique(bits[rows], return_index=True)
                self._bits = np.sort(np.concatenate([self._bits, fresh]))
                names = originals(from_arrow(piece.batch[end]), rows[firsts])
                self._names.update(zip(fresh.tolist(), names, strict=True))
            if len(self._bits) > MAX_VERTICES:
                raise InvalidValueError(
                    f"there are more than {MAX_VERTICES:,} vertices, the most that a sketch takes"
                )

    def in_order(self) -> list[Any]:
        return [self._names[bits] for bits in self._bits.tolist()]

    def numbers(self, piece: Piece, end: str) -> Any:
        bits = _fingerprints(piece, end)
        numbers = np.searchsorted(self._bits, bits)
        if len(bits) and (self._bits.take(numbers, mode="clip") != bits).any():
            raise InvalidValueError("the files changed while they were read; try again")
        return numbers


def components(
    paths: list[str],
    ends: list[str],
    weight: str | None,
    output: str | None,
    guards: bool,
    n_vertices: int | None,
    arguments: dict[str, Any],
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    files, options = expand(paths), read_options(reading, ends, weight)
    require_apart(output, files)
    with ExitStack() as stack:
        draft = None if output is None else stack.enter_context(replacing(output))
        names = None
        if n_vertices is None:
            files = [rereadable(file, stack) for file in files]
            names = Names(files, ends, options)
        vertices = range(n_vertices or 0) if names is None else names.in_order()
        graph = GraphSketch(
            max(len(vertices), 1) if n_vertices is None else n_vertices, **arguments
        )
        notes: dict[str, Any] = {} if names is None else {"note": lambda _: None}  # Given already.
        for piece in pieces_with_progress(files, options, "Sketching", **notes):
            u, v = (
                piece.batch[end] if names is None else names.numbers(piece, end) for end in ends
            )
            with locating(piece):
                graph.update(u, v, weight and piece.batch[weight])
        labels = graph.components()[: len(vertices)]
        if draft is not None:
            _write_labels(draft, output or "", vertices, labels, guards)
    _report(vertices, labels, graph.n_updates, as_json)


def _fingerprints(piece: Piece, end: str) -> Any:
    with locating(piece):
        bits = fingerprint(piece.batch[end])
        if np.ma.is_masked(bits):
            row = int(np.argmax(np.ma.getmaskarray(bits)))
            raise InvalidValueError.in_row(
                f"the vertex {end!r} is missing", row, "; drop such rows"
            )
    return bits


def _write_labels(path: Path, name: str, vertices: Any, labels: Any, guards: bool) -> None:
    texts = pa.array(list(map(terminal.key_label, vertices)), pa.string())
    batch = pa.record_batch(
        {"vertex": texts, "component": np.unique(labels, return_inverse=True)[1]}
    )
    write_table(path, name, [batch], batch.schema, guards)


def _report(vertices: Any, labels: Any, n_rows: int, as_json: bool) -> None:
    roots, sizes = np.unique(labels, return_counts=True)
    largest = [
        {"vertex": vertices[roots[place]], "size": int(sizes[place])}
        for place in np.argsort(-sizes, kind="stable")[:_LARGEST_SHOWN]
    ]
    report = {"n_components": len(roots), "n_vertices": len(vertices), "rows": n_rows}
    if as_json:
        return terminal.print_json({**report, "largest": largest})
    rows = [("rows", n_rows), ("vertices", len(vertices)), ("components", len(roots))]
    rows += [(f"with {terminal.key_label(each['vertex'])}", each["size"]) for each in largest]
    return terminal.print_table("Components", rows)
