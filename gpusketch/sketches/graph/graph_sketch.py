"""GraphSketch: what is still connected, after edges have come and gone."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arguments import proportion, whole_number
from gpusketch.arrays import Array
from gpusketch.backends.interface import Backend
from gpusketch.errors import CounterOverflowError, InvalidValueError
from gpusketch.formats.file import Saved
from gpusketch.memory import require_room
from gpusketch.primitives.combine import combine, combine_modulo
from gpusketch.primitives.scatter_cells import add_loads, scatter_edge_cells
from gpusketch.primitives.scatter_cells.codes import FEISTEL_ROUNDS, modulus_of
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import PRIME, Purpose, mix_keys
from gpusketch.sketches.base import Sketch
from gpusketch.sketches.batch import Batch, Chunk
from gpusketch.sketches.graph import boruvka
from gpusketch.sketches.graph.boruvka import Forest, VertexCells, Vertices
from gpusketch.sketches.graph.vertices import Edges, VertexColumn

MAX_VERTICES = 2**21  # Beyond it, too few of a cell's 62 bits are left to check an edge with.
_MAX_ROUNDS = 2048
_MOST_LOAD = 2**62


class GraphSketch(Sketch, kind="GraphSketch"):
    """The connectivity sketch of Ahn, Guha and McGregor (2012), for edges that come and go.

    Edges are undirected and may repeat; one is present while its total is not zero. A query either
    gives the exact answer or, with probability at most delta, raises `UndecidedError`. That bound
    rests on simulation (tests/sketches/graph) unless ``rounds="proved"``.

    An edge's total must stay below 2^31 - 1 in size. The sketch cannot see totals, so it refuses to
    go on once two vertices have each met weights whose sizes sum to that.

    >>> g = GraphSketch(5)
    >>> g.update([0, 1, 3], [1, 2, 4])
    >>> g.update(2, 1, -1)
    >>> g.components().tolist(), g.connected(0, 2), g.outgoing_edge([0, 2])
    ([0, 0, 2, 3, 3], False, (0, 1))

    Args:
        n_vertices: Vertices are the numbers below this, which is at most 2^21.
        delta: The probability that a query cannot finish.
        rounds: "proved" for as many as the theorem needs, about 2.4 times the default; or a number.
        seed: Fixes the hashes; from 0 to 2**64 - 1.
        backend: "auto", "cuda", "cuda:N", "cpu" or "numpy".
    """

    _needs_whole_weights = True

    def __init__(
        self,
        n_vertices: int,
        *,
        delta: float = 0.01,
        rounds: int | Literal["proved"] | None = None,
        seed: int = 0,
        backend: str | Backend = "auto",
    ) -> None:
        n_vertices = whole_number("n_vertices", n_vertices, 1, 2**64)
        self._delta = proportion("delta", delta)
        if rounds is None or rounds == "proved":
            rule = boruvka.proved_rounds if rounds else boruvka.simulated_rounds
            rounds = rule(n_vertices, self._delta)
        shape = _shape_for(n_vertices, whole_number("rounds", rounds, 1, _MAX_ROUNDS))
        remedy = "SciPy's connected_components is the better tool if the edges fit in memory"
        if n_vertices > MAX_VERTICES:
            require_room(shape, np.uint32, f"a sketch of {n_vertices:,} vertices", remedy)
        whole_number("n_vertices", n_vertices, 1, MAX_VERTICES)
        super().__init__(seed, backend)
        self._mix_keys = mix_keys(self.seed, Purpose.EDGE_CELLS, FEISTEL_ROUNDS + shape[0])
        self._cells = self._backend.zeros(shape, np.uint32)
        self._loads = self._backend.zeros((n_vertices,), np.int64)
        """Each vertex's sum of |weight|."""
        self._heaviest_load = 0
        """At least the largest of those."""
        self._forest: Forest | None = None

    @property
    def n_vertices(self) -> int:
        return len(self._loads)

    @property
    def rounds(self) -> int:
        return len(self._cells)

    @property
    def delta(self) -> float:
        return self._delta

    @property
    def nbytes(self) -> int:
        """The size of the state."""
        return int(self._cells.nbytes + self._loads.nbytes)

    def update(self, u: Any, v: Any, weights: Any = None) -> None:
        """Add a batch of edges: the total of each (u, v) changes by its weight, 1 by default.

        Weights are whole, and -1 deletes. Self-loops change nothing. A batch with a vertex that is
        missing or out of range is refused, and leaves the sketch as it was.
        """
        edges = Edges(u, v, self.n_vertices, self._backend)
        batch = Batch(edges, weights, self._weight_rule, self._backend)
        with self._guard:
            self._apply(batch)

    def components(self) -> Vertices:
        """A label for each vertex: the smallest vertex of its component."""
        return self._solved().labels.copy()

    def spanning_forest(self) -> Vertices:
        """Present edges that connect each component with no cycle, as sorted rows (u, v), u < v."""
        return self._solved().edges.copy()

    def connected(self, u: Any, v: Any) -> Any:
        """Whether a path joins u and v: a bool, or an array of them for vectors of vertices."""
        firsts, seconds = self._vertices(u, "u"), self._vertices(v, "v")
        if len(firsts) != len(seconds) and 1 not in (len(firsts), len(seconds)):
            raise InvalidValueError(
                f"u has {len(firsts)} vertices and v {len(seconds)}; pass as many of each, or one"
            )
        labels = self._solved().labels
        answers = labels[firsts] == labels[seconds]
        are_single = all(np.isscalar(end) or getattr(end, "ndim", 1) == 0 for end in (u, v))
        return bool(answers[0]) if are_single else answers

    def outgoing_edge(self, vertices: Any) -> tuple[int, int] | None:
        """A present edge that leaves the set, as (inside, outside), or None if there is none."""
        is_inside = np.zeros(self.n_vertices, bool)
        if getattr(vertices, "dtype", None) == np.bool_ and vertices.shape == is_inside.shape:
            is_inside = self._vertices(vertices, "vertices", 2) == 1
        else:
            is_inside[self._vertices(vertices, "a vertex")] = True
        with self._guard:
            return self._vertex_cells().outgoing_edge(is_inside)

    def _vertices(self, vertices: Any, name: str, limit: int = 0) -> Vertices:
        return VertexColumn(vertices, name, limit or self.n_vertices, self._backend).on_host()

    def _vertex_cells(self) -> VertexCells:
        def read(round_: int, start: int, stop: int) -> NDArray[np.uint32]:
            return self._backend.to_host(self._cells[round_, start:stop])

        return VertexCells(self.n_vertices, self.rounds, self._mix_keys, read)

    def _solved(self) -> Forest:
        with self._guard:
            if self._forest is None:
                self._forest = self._vertex_cells().forest()
            return self._forest

    def _prepare(self, batch: Batch) -> None:
        def add_batch(loads: Array) -> None:
            for chunk in batch.chunks():
                with self._backend.stage(chunk.updates) as staged:
                    add_loads(self._backend, loads, staged)

        self._require_room(int(batch.total), add_batch)

    def _require_room(self, more: int, add_to: Callable[[Array], None]) -> None:
        """An edge's total is at most the load of either end, so one hub may carry any."""
        if self._heaviest_load + more >= PRIME:
            self._heaviest_load = int(self._backend.to_host(self._loads).max())
        if self._heaviest_load + more < PRIME:
            return
        if self._heaviest_load + more < _MOST_LOAD:
            loads = self._backend.copy_from(self._backend, self._loads)
            add_to(loads)
            if np.count_nonzero(self._backend.to_host(loads) >= PRIME) < 2:
                return
        raise CounterOverflowError(
            f"weights whose sizes sum to {more} could take an edge's total to 2**31 - 1, where it "
            "would vanish unseen; use smaller weights, as only whether a total is 0 matters"
        ).unchanged()

    def _plan(self, batch: Batch, chunk: Chunk, staged: Updates) -> Callable[[], None]:
        def apply() -> None:
            scatter_edge_cells(self._backend, self._cells, self._mix_keys, staged)
            add_loads(self._backend, self._loads, staged)
            self._heaviest_load += int(chunk.summary.total)
            self._forest = None

        return apply

    def _plan_merge(self, other: Self, sign: int) -> Callable[[], None]:
        more = int(self._backend.to_host(other._loads).max())
        self._require_room(more, lambda loads: combine(self._backend, loads, other._loads, 1))

        def apply() -> None:
            combine_modulo(self._backend, self._cells, other._cells, sign)
            combine(self._backend, self._loads, other._loads, 1)
            self._heaviest_load += more
            self._forest = None

        return apply

    def _table(self) -> NDArray[Any]:
        with self._guard:
            cells = self._backend.to_host(self._cells)
        cells %= PRIME
        return cells

    def _identity(self) -> dict[str, Any]:
        return {"n_vertices": self.n_vertices, "rounds": self.rounds, "seed": self.seed}

    def _detach_state(self, source: Backend) -> None:
        self._cells = self._backend.from_host(source.to_host(self._cells) % modulus_of(self._cells))
        self._loads = self._backend.copy_from(source, self._loads)

    def _saved(self) -> Saved:
        arrays = {"cells": self._table(), "loads": self._backend.to_host(self._loads)}
        return Saved(self._kind, self._arguments(), {}, arrays)

    @classmethod
    def _restore(cls, saved: Saved, backend: Backend) -> Self:
        n_vertices = whole_number("n_vertices", saved.parameters["n_vertices"], 1, MAX_VERTICES)
        cells = saved.array("cells", np.uint32, _shape_for(n_vertices, saved.parameters["rounds"]))
        loads = saved.array("loads", np.int64, (n_vertices,))
        sketch = cls(**saved.parameters, backend=backend)
        if cells.max() >= PRIME or not 0 <= loads.min() <= loads.max() < _MOST_LOAD:
            raise ValueError("its cells hold numbers that no updates could have made")
        del sketch._cells  # Before its replacement is made: there may be room for only one.
        sketch._cells, sketch._loads = backend.from_host(cells), backend.from_host(loads)
        sketch._heaviest_load = int(loads.max())
        return sketch


def _shape_for(n_vertices: int, rounds: int) -> tuple[int, ...]:
    return (rounds, n_vertices, boruvka.levels_for(n_vertices), 3)
