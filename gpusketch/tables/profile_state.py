"""What a `Profile` holds, how two of those add up, and their form in a file."""

import json
from dataclasses import asdict, dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from gpusketch.arguments import whole_number
from gpusketch.backends import resolve
from gpusketch.backends.interface import Backend
from gpusketch.formats import file as files
from gpusketch.formats.versions import Saved
from gpusketch.keys.encoding import decode_key, encode_key
from gpusketch.sketches import saving
from gpusketch.sketches.hyperloglog import HyperLogLog
from gpusketch.sketches.signed.count_sketch import CountSketch
from gpusketch.sketches.sketch import require_compatible, sketch_holding
from gpusketch.tables.column_profile import ColumnProfile
from gpusketch.tables.ends import decode_end, encode_end
from gpusketch.tables.histogram import MOST_BUCKETS, Histogram

KIND = "Profile"


@dataclass(frozen=True)
class Parameters:
    """The arguments that two profiles must share to add up."""

    top: int
    epsilon: float | None
    delta: float
    seed: int

    @classmethod
    def checked(cls, top: int, epsilon: float | None, delta: float, seed: int) -> Self:
        given = cls(whole_number("top", top, 0, 10**5), epsilon, delta, seed)
        counts = given.empty_column(resolve("numpy")).counts
        return cls(given.top, epsilon and counts.epsilon, counts.delta, counts.seed)

    def empty_column(self, backend: Backend) -> ColumnProfile:
        shared: dict[str, Any] = {"epsilon": self.epsilon, "delta": self.delta, "seed": self.seed}
        counts = CountSketch(**shared, track=max(10 * self.top, 100), backend=backend)
        return ColumnProfile(counts, HyperLogLog(**shared, backend=backend))


@dataclass
class ProfileState:
    """The contents of a `Profile`. Once a profile holds one, it is never changed."""

    parameters: Parameters
    backend: Backend
    wanted: tuple[Any, ...] | None
    """The columns to read, or None for all."""
    columns: dict[str, ColumnProfile] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    n_updates: int = 0
    """The number of rows."""

    @property
    def n_missing(self) -> int:
        """The number of missing values, in all columns together."""
        return sum(each.counts.n_missing for each in self.columns.values())

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.columns.values())

    def copied(self, backend: Backend) -> Self:
        columns = {name: each.copied(backend) for name, each in self.columns.items()}
        return replace(self, backend=backend, columns=columns)

    def summaries(self) -> dict[str, dict[str, Any]]:
        return {name: each.summary(self.parameters.top) for name, each in self.columns.items()}

    def equals(self, other: Self) -> bool:
        """Whether the arguments, the number of rows and the columns are equal, in any order."""
        if (self.parameters, self.n_updates) != (other.parameters, other.n_updates):
            return False
        return self.columns.keys() == other.columns.keys() and all(
            each.equals(other.columns[name]) for name, each in self.columns.items()
        )

    def plus(self, other: Self) -> Self:
        """The sum with a private state, which it uses up. A column may be in only one of them."""
        skipped = other.skipped | self.skipped
        columns = self.columns | other.columns
        for name in self.columns.keys() & other.columns.keys():
            columns[name] = self.columns[name].copied(self.backend)
            columns[name].merge(other.columns[name])
        kept = {name: each for name, each in columns.items() if name not in skipped}
        n_rows = self.n_updates + other.n_updates
        return replace(self, columns=kept, skipped=skipped, n_updates=n_rows)

    def to_saved(self) -> Saved:
        """A file has few tensors however wide the table is, as its header must stay short."""
        columns = self.columns.values()
        sketches = [each.to_bytes() for one in columns for each in (one.counts, one.distinct)]
        histograms = [each.histogram or Histogram() for each in columns]
        description = {
            "wanted": self.wanted and list(map(encode_key, self.wanted)),
            "skipped": self.skipped,
            "columns": {name: _described(each) for name, each in self.columns.items()},
        }
        buckets = [np.column_stack([each.counts.view("u8"), *each[1:3]]) for each in histograms]
        arrays: dict[str, Any] = {
            "description": np.frombuffer(json.dumps(description).encode(), np.uint8),
            "sketches": np.frombuffer(b"".join(sketches), np.uint8),
            "sketch_sizes": np.array(list(map(len, sketches)), np.int64),
            "buckets": np.concatenate([np.zeros((0, 3), np.uint64), *buckets]),
        }
        return Saved(KIND, asdict(self.parameters), {"n_updates": self.n_updates}, arrays)

    @classmethod
    def from_saved(cls, saved: Saved, source: str, backend: Backend) -> Self:
        with saving.reading(saved, source):
            parameters = Parameters.checked(**saved.parameters)
            n_rows = whole_number("n_updates", saved.scalars.pop("n_updates"), 0, 2**63)
            description = json.loads(saved.arrays.pop("description").tobytes())
            described = dict(description["columns"])
            data = saved.arrays.pop("sketches").tobytes()
            sizes = saved.take_array("sketch_sizes", np.int64, (2 * len(described),)).tolist()
            sketches = (
                sketch_holding(saving.from_saved(files.decode(data[a:b], source), source, backend))
                for a, b in pairwise([0, *accumulate(sizes)])
            )
            lengths = [
                whole_number("a size", x["buckets"], 0, MOST_BUCKETS) for x in described.values()
            ]
            buckets = saved.take_array("buckets", np.uint64, (sum(lengths), 3))
            columns = {
                name: _restored(own, next(sketches), next(sketches), rows)
                for (name, own), rows in zip(
                    described.items(),
                    np.split(buckets, np.cumsum(lengths, dtype=int)),
                    strict=False,
                )
            }
            empty = parameters.empty_column(resolve("numpy"))
            for each in columns.values():
                require_compatible(empty.counts, each.counts)
                require_compatible(empty.distinct, each.distinct)
            wanted = description["wanted"] and tuple(map(decode_key, description["wanted"]))
            return cls(parameters, backend, wanted, columns, dict(description["skipped"]), n_rows)


def _described(column: ColumnProfile) -> dict[str, Any]:
    histogram = column.histogram
    return {
        "kind": column.kind,
        "ends": [
            ends and list(map(encode_end, ends)) for ends in (column.ends, column.number_ends)
        ],
        "buckets": len(histogram.counts) if histogram else 0,
        "histogram": histogram and [histogram.shift, histogram.is_rounded],
    }


def _restored(own: dict[str, Any], counts: Any, distinct: Any, buckets: Any) -> ColumnProfile:
    ends, number_ends = (each and list(map(decode_end, each)) for each in own["ends"])
    histogram = None
    if own["histogram"] is not None:
        shift, is_rounded = own["histogram"]
        sizes, nearest, farthest = buckets.T.copy()
        shift = whole_number("a shift", shift, 0, 52)
        histogram = Histogram(sizes.view(np.int64), nearest, farthest, shift, bool(is_rounded))
        is_ordered = (nearest[1:] > farthest[:-1]).all() and (nearest <= farthest).all()
        if not is_ordered or (histogram.counts <= 0).any() or np.isnan(farthest.view(float)).any():
            raise ValueError("its histograms hold what no values could have made")
    return ColumnProfile(counts, distinct, histogram, str(own["kind"]), ends, number_ends)
