"""The two passes of a search for near-duplicates.

The first holds only signatures. It joins all candidates into clusters, and clears every item that
is alone in its own. The second reads the others again, as many clusters at a time as fit in memory,
and checks their candidates against their contents. No similar pair lies across two clusters.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Reals, Rows, slices
from gpusketch.backends.interface import Backend
from gpusketch.errors import OutOfMemoryError, in_terms
from gpusketch.memory import memory_limit
from gpusketch.primitives.similar_pairs import (
    Contents,
    Findings,
    Search,
    Signatures,
    roots_of,
    search_bands,
    search_tile,
)
from gpusketch.progress import progress_bar
from gpusketch.similarity.items import Items
from gpusketch.similarity.metrics import Metric, end_to_end

_MOST_ROWS = 2**31 - 2
_BYTES_A_PAIR = 96  # To find, to sort and to return it, with as much again to spare.
_FIRST_CAPACITY = 2**22
_PAIRS_IN_A_TRIAL = 2**20


class Pairs(NamedTuple):
    first: Rows = np.zeros(0, np.int64)
    second: Rows = np.zeros(0, np.int64)
    similarity: Reals = np.zeros(0)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(cls(), *parts, strict=True)))


class Side(NamedTuple):
    """The items, or the others that they are compared with."""

    items: Items
    name: str


class _Loaded(NamedTuple):
    """Some items of each side, on a back end."""

    rows: Rows
    """Each item's row in its own side."""
    signatures: Signatures
    contents: Contents
    sizes: Rows
    """The memory that each item's contents take."""


class Searcher(NamedTuple):
    """One search, on one back end."""

    metric: Metric
    sides: Sequence[Side]
    backend: Backend

    def pairs(self) -> Pairs:
        """Every similar candidate, in any order."""
        parts: list[Pairs] = []
        for loaded, most in self._parts():
            room = most_pairs() - sum(len(part.first) for part in parts)
            parts.append(self._pairs_in(loaded, most, room))
        return Pairs.joined(parts)

    def joins(self) -> Pairs:
        """For each item that similar pairs join to an earlier one, a pair of the least such and
        it."""
        parts = []
        for loaded, _ in self._parts():
            roots = self.components(loaded.signatures, loaded.contents)
            joined = np.flatnonzero(roots != np.arange(len(roots)))
            parts.append(Pairs(loaded.rows[roots[joined]], loaded.rows[joined]))
        return Pairs.joined(parts)

    def components(self, signatures: Signatures, contents: Contents) -> NDArray[np.int32]:
        """For each item, the least that similar candidates join it to."""
        parents = self.backend.from_host(np.arange(signatures.n_rows, dtype=np.int32))
        self._search(signatures, contents, Findings(parents))
        return np.asarray(roots_of(self.backend.to_host(parents), slice(None)))

    def load(self, rows: Sequence[Rows | None], has_contents: bool) -> _Loaded | None:
        """Signs some rows of each side, or all where none are given. None if a side has none."""
        metric = self.metric
        signed = []
        numbers: list[Rows] = []
        sizes = []
        counts = []
        with progress_bar("Checking" if has_contents else "Signing") as show:
            for place, ((items, name), own) in enumerate(zip(self.sides, rows, strict=True)):
                for batch in items.batches(own):
                    signed.append(metric.signed(batch, name, self.backend, has_contents))
                    numbers.append(batch.rows)
                    sizes.append(metric.bytes_to_check(batch))
                    show((place + batch.progress) / len(self.sides))
                counts.append(sum(map(len, numbers)))
        if 0 in np.diff([0, *counts]):
            return None
        if counts[-1] > _MOST_ROWS:
            raise OutOfMemoryError(f"one search takes {_MOST_ROWS:,} items; use gpusketch.dask")
        codes, classes, contents = zip(*signed, strict=True)
        arrays = (end_to_end(each, self.backend) for each in (codes, classes))
        return _Loaded(
            np.concatenate(numbers),
            Signatures(next(arrays), next(arrays), counts[0]),
            metric.joined(contents, self.backend) if has_contents else Contents(),
            np.concatenate(sizes),
        )

    def _parts(self) -> Iterator[tuple[_Loaded, int]]:
        """Yields the items to check, a part at a time, and the most pairs that each can have."""
        everything = [None] * len(self.sides)
        room = min(memory_limit() // 8, self.backend.rows_that_fit(2) if self._is_on_gpu else 2**62)
        n_features = self.sides[0].items.n_features or 0
        n_bytes = (
            4 * n_features * sum(side.items.n_rows for side in self.sides) if n_features else 0
        )
        if not self.metric.is_selective and (n_bytes <= room or not self.metric.filter.n_bands):
            if loaded := self.load(everything, has_contents=True):
                yield loaded, loaded.signatures.n_rows**2 // 2
            return
        if (signed := self.load(everything, has_contents=False)) is None:
            return
        clusters = self.components(signed.signatures, Contents())
        is_first = np.arange(len(clusters)) < signed.signatures.n_first
        rows = signed.rows
        sizes = signed.sizes
        del signed
        for members in packed_clusters(clusters, sizes, room):
            own = [rows[members[is_first[members] == side]] for side in (True, False)]
            if loaded := self.load(own[: len(self.sides)], has_contents=True):
                yield loaded, int((np.bincount(clusters[members]) ** 2).sum()) // 2

    @property
    def _is_on_gpu(self) -> bool:
        return self.backend.host is not self.backend

    def _pairs_in(self, loaded: _Loaded, most: int, room: int) -> Pairs:
        """The similar pairs among loaded items, of `most` possible. Over `room` are refused."""
        capacity = min(most, room, _FIRST_CAPACITY)
        # The capacity grows eightfold up to the room, so the loop ends.
        while (found := self._listed(loaded, capacity)) is None:
            if capacity >= room:
                raise too_many_pairs(room)
            if capacity == _FIRST_CAPACITY and (least := self._least_pairs(loaded, most)) > room:
                raise too_many_pairs(least)
            capacity = min(8 * capacity, room)
        return found

    def _least_pairs(self, loaded: _Loaded, most: int) -> int:
        """Half of the pairs that a trial on every so many items leads one to expect."""
        step = int((most / _PAIRS_IN_A_TRIAL) ** 0.5) + 1
        n_first = loaded.signatures.n_first
        rows = [loaded.rows[:n_first:step], loaded.rows[n_first::step]]
        trial = self.load(rows[: len(self.sides)], has_contents=True)
        found = trial and self._listed(trial, 4 * _PAIRS_IN_A_TRIAL)
        n_found = 4 * _PAIRS_IN_A_TRIAL if found is None else len(found.first)
        return n_found * step**2 // 2 if trial and n_found > 1000 else 0

    def _listed(self, loaded: _Loaded, capacity: int) -> Pairs | None:
        """The similar pairs, or None if there are more than that."""
        backend = self.backend
        pairs = backend.zeros((capacity, 2), np.int32)
        similarities = backend.zeros((capacity,), np.float64)
        findings = Findings(None, pairs, similarities, backend.zeros((1,), np.uint64))
        self._search(loaded.signatures, loaded.contents, findings)
        count = backend.to_host(findings.count).item()
        if count > capacity:
            return None
        first, second = loaded.rows[backend.to_host(pairs[:count])].T
        return Pairs(first, second, backend.to_host(similarities[:count]))

    def _search(self, signatures: Signatures, contents: Contents, findings: Findings) -> None:
        backend = self.backend
        search = Search(signatures, self.metric.filter, contents, findings)
        if search.filter.n_bands:
            return search_bands(backend, search)
        step = 2**13 if self._is_on_gpu else 2**11
        has_sides = signatures.n_first < signatures.n_rows
        with progress_bar("Multiplying") as show:
            for rows in slices(range(signatures.n_first), step):
                first_column = signatures.n_first if has_sides else rows.start
                for columns in slices(range(first_column, signatures.n_rows), step):
                    search_tile(backend, search, rows, columns)
                if findings.parents is None and backend.to_host(findings.count) > findings.capacity:
                    break
                show(rows.stop / signatures.n_first)
        return None


def packed_clusters(clusters: NDArray[np.integer], sizes: Rows, room: int) -> Iterator[Rows]:
    """Yields the items that are not alone, in parts of whole clusters that take about `room`.

    Each item's cluster is named by a number below that of the items.
    """
    members = np.flatnonzero(np.bincount(clusters)[clusters] > 1)
    totals = np.bincount(clusters[members], sizes[members])
    parts = ((np.cumsum(totals) - totals) // room)[clusters[members]]
    for part in np.unique(parts):
        yield members[parts == part]


def most_pairs() -> int:
    return memory_limit() // _BYTES_A_PAIR


def too_many_pairs(least: int) -> OutOfMemoryError:
    remedy = in_terms("call duplicate_groups", "give --write groups")
    return OutOfMemoryError(
        f"there are more than {least:,} similar pairs, which would not fit in memory; {remedy}, "
        "which never holds them, or raise the threshold"
    )
