"""The caller's vertices and edges, checked against a graph's size."""

from typing import Any

import numpy as np

from gpusketch.arrays import Array, as_words
from gpusketch.backends.interface import Backend
from gpusketch.errors import InvalidValueError, brief
from gpusketch.primitives.scatter_cells import edge_keys
from gpusketch.primitives.summarise import read_summary
from gpusketch.sketches.graph.boruvka import Vertices
from gpusketch.sketches.inputs import KeyChunk, Keys, open_keys, spans


class VertexColumn:
    """Vertices are keys whose fingerprints are below `n_vertices`, so 5, 5.0 and "5" are one."""

    def __init__(self, vertices: Any, name: str, n_vertices: int, backend: Backend) -> None:
        is_collection = isinstance(vertices, tuple | set | frozenset)
        self._keys = open_keys(list(vertices) if is_collection else vertices, backend)
        self.length = self._keys.length
        self._name, self._n_vertices, self._backend = name, n_vertices, backend

    def read(self, start: int, stop: int) -> Array:
        chunk = self._keys.read(start, stop)
        if chunk.missing is not None:
            row = start + int(np.argmax(self._backend.to_host(chunk.missing)))
            raise InvalidValueError.in_row(f"{self._name} is missing", row, "; drop such rows")
        summary = read_summary(self._backend, chunk.bits, None)
        if summary.has_negative or summary.largest >= self._n_vertices:
            row = int(np.argmax(as_words(self._backend.to_host(chunk.bits)) >= self._n_vertices))
            (vertex,) = self._keys.originals(chunk, np.array([row]))
            raise InvalidValueError.in_row(
                f"{self._name} is {brief(vertex)}",
                start + row,
                f", and vertices are the whole numbers from 0 to {self._n_vertices - 1}; number "
                "them so, or raise n_vertices",
            )
        return chunk.bits

    def on_host(self) -> Vertices:
        parts = (self.read(*span) for span in spans(self.length, self._backend.chunk_rows))
        vertices = [self._backend.to_host(part).astype(np.int64) for part in parts]
        return np.concatenate([np.zeros(0, np.int64), *vertices])


class Edges(Keys):
    """Pairs of vertices as keys: the lesser end times 2^32, plus the greater."""

    def __init__(self, u: Any, v: Any, n_vertices: int, backend: Backend) -> None:
        self._ends = (
            VertexColumn(u, "u", n_vertices, backend),
            VertexColumn(v, "v", n_vertices, backend),
        )
        self.length, self._backend = self._ends[0].length, backend
        if self._ends[1].length != self.length:
            raise InvalidValueError(
                f"u has {self.length} vertices and v {self._ends[1].length}; give each edge two"
            )

    def read(self, start: int, stop: int) -> KeyChunk:
        ends = tuple(end.read(start, stop) for end in self._ends)
        backend = self._backend.near(*ends)
        with backend.stage(ends) as staged:
            return KeyChunk(None, edge_keys(backend, *staged), None, 0)

    def check(self, start: int, stop: int) -> None:
        for end in self._ends:
            end.read(start, stop)
