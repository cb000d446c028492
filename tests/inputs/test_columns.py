"""Every container gives the sketch of its values, and gives those values back from `top`."""

import array
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import gpusketch as gs
from tests.helpers import sketch_of, with_chunks
from tests.optional import optional

pl = optional("polars")
pytestmark = pytest.mark.filterwarnings("ignore:rows whose composite key")
WHOLE = [3, -1, 3, 0, 100, 7, 7, 3]
GAPPY = [2**60 + 1, None, 2**60, -4, None, 2**60 + 1, 9]
REAL = [0.5, None, 2.0, -0.0, 0.5, float("inf"), -1.25]
WORDS = ["ORD", "", "5", "05", "ORD", "a\0b", "x" * 40]
TEXT = [*WORDS, None, "naïve", None]
OCTETS = [b"\xff\0a", b"12", b"", None, b"12"]
DAYS = [date(2013, 1, 1), None, date(9999, 12, 31), date(1, 1, 1), date(2013, 1, 1)]
TIMES = [datetime(2013, 1, 1, 5, 6, 7, 8000), None, datetime(1969, 12, 31, 23, 59, 59, 1000)]
ZONED = [time and time.replace(tzinfo=UTC) for time in TIMES]
MONEY = [*map(Decimal, ["1.50", "100", "0", "-0.25", "0.00000001", "1" + "0" * 20]), None]
IDS = [UUID(int=2**127 + 0xABCDEF), None, UUID(int=0), UUID(int=0)]
FLAGS = [True, None, False, True]
PAIRS = [(1, "a"), (2, "a"), (None, "b"), (1, "a"), (3, None), (4, "c")]
FRAME = {"n": [pair[0] for pair in PAIRS], "s": [pair[1] for pair in PAIRS]}


def sliced(values, kind=None):
    return pa.array([values[-1], *values, values[0]], kind)[1:-1]


def chunked(values, kind=None):
    whole = pa.array(values, kind)
    return pa.chunked_array([whole[:2], whole[2:2], whole[2:]])


def unaligned(values):
    return np.frombuffer(b"\0" + np.array(values).tobytes(), np.int64, offset=1)


def masked(values, filler):
    gaps = [value is None for value in values]
    return np.ma.array([filler if value is None else value for value in values], mask=gaps)


CASES = {
    **{f"numpy {t}": (WHOLE, np.array(WHOLE, t)) for t in ("i1", ">i2", "i4", ">i8", "f2", ">f8")},
    **{f"numpy {t}": ([1, 255, 1], np.array([1, 255, 1], t)) for t in ("u1", "u2", ">u4", "u8")},
    "numpy bool": ([True, False, True], np.array([1, 0, 2], "u1").view(bool)),
    "numpy strided": (WHOLE, np.repeat(WHOLE, 2)[::2]),
    "numpy reversed": (WHOLE[::-1], np.array(WHOLE)[::-1]),
    "numpy broadcast": ([4] * 5, np.broadcast_to(4, 5)),
    "numpy unaligned": (WHOLE, unaligned(WHOLE)),
    "numpy masked": (GAPPY, masked(GAPPY, 5)),
    "numpy masked over a refusal": (REAL, masked(REAL, 1e18)),
    "numpy NaN": (REAL, np.array(REAL, "f4")),
    "numpy object": (GAPPY, np.array(GAPPY, object)),
    "numpy ASCII": (WORDS, np.array(WORDS, ">U50")),
    "numpy Unicode": ([*WORDS, "é"], np.array([*WORDS, "é"])),
    "numpy bytes": ([word.encode() for word in WORDS], np.array(WORDS, "S")),
    "numpy StringDType": (TEXT, np.array(TEXT, np.dtypes.StringDType(na_object=None))),
    "numpy days": (DAYS, np.array(DAYS, "M8[D]")),
    "numpy months": ([date(2013, 2, 1)], np.array(["2013-02"], "M8[M]")),
    "numpy times": (TIMES, np.array(TIMES, ">M8[ms]")),
    "numpy records": (PAIRS[:2], np.array(PAIRS[:2], [("n", "i4"), ("s", "U1")])),
    "numpy 0-D": ([3], np.array(3)),
    "range": (list(range(9, -9, -2)), range(9, -9, -2)),
    "range past int64": ([2**63 - 1, 2**63], range(2**63 - 1, 2**63 + 1)),
    "array": (WHOLE, array.array("h", WHOLE)),
    "arrow int": (GAPPY, sliced(GAPPY)),
    "arrow chunked": (GAPPY, chunked(GAPPY)),
    "arrow float": (REAL, sliced(REAL)),
    "arrow half": (WHOLE, pa.array(np.array(WHOLE, "f2"))),
    "arrow bool": (FLAGS, sliced(FLAGS)),
    "arrow bool8": (FLAGS, pa.array([5, None, 0, 1], pa.int8()).cast(pa.bool8())),
    "arrow null": ([None] * 4, pa.nulls(4)),
    **{
        f"arrow {kind} {wrap.__name__}": (values, wrap(values, kind))
        for wrap in (sliced, chunked)
        for values, kinds in [
            (TEXT, [pa.string(), pa.large_string(), pa.string_view()]),
            (TEXT, [pa.dictionary(pa.int8(), pa.string())]),
            (OCTETS, [pa.binary(), pa.large_binary(), pa.binary_view()]),
            ([b"ab", None, b"12", b"a\0"], [pa.binary(2)]),
            (DAYS, [pa.date32(), pa.date64()]),
            (TIMES, [pa.timestamp("ms"), pa.timestamp("us"), pa.timestamp("ns")]),
            (ZONED, [pa.timestamp("us", "Asia/Tokyo")]),
            (MONEY, [pa.decimal128(38, 10), pa.decimal256(60, 8)]),
            ([Decimal(100), None, Decimal(0)], [pa.decimal128(5, 0), pa.decimal128(5, -2)]),
        ]
        for kind in kinds
    },
    "arrow uuid": (IDS, sliced([id_ and id_.bytes for id_ in IDS], pa.binary(16)).cast(pa.uuid())),
    "arrow run ends": (TEXT, pc.run_end_encode(pa.array(TEXT))),
    "arrow null in dictionary": (
        [None, 2.0, None],
        pa.DictionaryArray.from_arrays([0, 2, None], [None, 1e18, 2.0]),
    ),
    "arrow table": (PAIRS, pa.table(FRAME)),
    "arrow batch": (PAIRS, pa.record_batch(FRAME)),
    "arrow struct": ([None, (1, 2)], sliced([None, {"a": 1, "b": 2}])),
    "arrow scalar": (["ORD"], pa.scalar("ORD")),
    "pandas int": (WHOLE, pd.Series(WHOLE, index=range(len(WHOLE), 0, -1))),
    "pandas Int64": (GAPPY, pd.Series(GAPPY, dtype="Int64")),
    "pandas gaps as floats": ([1, None, 3], pd.Series([1, None, 3])),
    "pandas Float64": (REAL, pd.array(REAL, "Float64")),
    "pandas boolean": (FLAGS, pd.Series(FLAGS, dtype="boolean")),
    **{
        f"pandas {kind}": (TEXT, pd.Series(TEXT, dtype=kind))
        for kind in ("object", "string[python]", "string[pyarrow]")
    },
    "pandas category": (TEXT[:5], pd.Series(TEXT[:5]).astype("category")),
    "pandas mixed category": (["b", None, 1], pd.Categorical(["b", None, 1], [1e18, 1, "b"])),
    "pandas arrow": (MONEY, pd.Series(MONEY, dtype=pd.ArrowDtype(pa.decimal128(38, 10)))),
    "pandas times": (TIMES, pd.Series(TIMES)),
    "pandas zoned": (ZONED, pd.Series(ZONED).dt.tz_convert("Asia/Tokyo")),
    "pandas sparse": ([2**60 + 1, 0, 0], pd.arrays.SparseArray([2**60 + 1, 0, 0])),
    "pandas index": (WORDS, pd.Index(WORDS)),
    "pandas range index": ([0, 1, 2, 3], pd.RangeIndex(4)),
    "pandas multi-index": (PAIRS, pd.MultiIndex.from_tuples(PAIRS)),
    "pandas frame": (PAIRS, pd.DataFrame(FRAME)),
    "pandas twin columns": (PAIRS, pd.DataFrame(FRAME).set_axis(["array", "array"], axis=1)),
    "pandas one column": (WHOLE, pd.DataFrame({"n": WHOLE})),
    **{
        f"polars {name}": (values, pl.Series(values))
        for name, values in {
            "int": GAPPY,
            "float": REAL,
            "text": TEXT,
            "bytes": OCTETS,
            "date": DAYS,
            "time": TIMES,
            "zoned": ZONED,
            "decimal": MONEY,
            "bool": FLAGS,
            "null": [None] * 4,
        }.items()
    },
    "polars categorical": (TEXT, pl.Series(TEXT, dtype=pl.Categorical)),
    "polars enum": (["b", None, "b"], pl.Series(["b", None, "b"], dtype=pl.Enum(["a", "b"]))),
    "polars Int128": ([2**70, None, -1], pl.Series([2**70, None, -1], dtype=pl.Int128)),
    "polars object": (IDS, pl.Series(IDS, dtype=pl.Object)),
    "polars frame": (PAIRS, pl.DataFrame(FRAME)),
    "polars struct": (PAIRS, pl.DataFrame(FRAME).to_struct()),
}


@pytest.mark.parametrize("case", CASES)
def test_a_container_gives_the_sketch_of_its_values(case, backend):
    values, container = CASES[case]
    weights = np.arange(1, len(values) + 1) ** 2
    shape = {"width": 512, "depth": 3}
    expected = sketch_of(values, weights, **shape, backend="numpy")
    for choice in (backend, with_chunks(backend, 3)):
        sketch = sketch_of(container, weights, **shape, backend=choice)
        assert sketch == expected
        assert (sketch.n_updates, sketch.n_missing) == (len(values), expected.n_missing)


@pytest.mark.parametrize("case", CASES)
def test_top_gives_back_the_values_and_saves_them(case):
    values, container = CASES[case]
    present = [value for value in values if gs.fingerprint([value]).tolist() != [None]]
    sketch = sketch_of(container, track=20)
    for top in (
        sketch.top(20),
        gs.from_bytes(sketch.to_bytes()).top(20),
        sketch.top(20, container),
    ):
        keys = [key.item() if isinstance(key, np.datetime64) else key for key, _ in top]
        assert set(keys) == set(present)
        assert len(keys) == len(set(present))


@pytest.mark.parametrize("case", CASES)
def test_an_empty_slice_adds_nothing(case):
    container = CASES[case][1]
    if hasattr(container, "__len__") and getattr(container, "ndim", 1):
        container = container.iloc[:0] if hasattr(container, "iloc") else container[:0]
    else:
        container = []
    assert sketch_of(container) == gs.CountSketch()


@pytest.mark.parametrize(
    "keys",
    [pa.FixedShapeTensorArray.from_numpy_ndarray(np.eye(2)), pl.LazyFrame({"a": [1]})],
    ids=lambda keys: type(keys).__name__,
)  # fmt: skip
def test_columns_of_other_types_are_refused(keys):
    with pytest.raises(gs.InvalidTypeError, match="cannot use"):
        gs.fingerprint(keys)


def test_nanoseconds_and_far_years_come_back_from_arrow():
    for times in (np.array([1, 2], "M8[ns]"), np.array([10**12, 0], "M8[s]")):
        sketch = gs.from_bytes(sketch_of(pa.array(times), [2, 1], track=2).to_bytes())
        assert gs.fingerprint([key for key, _ in sketch.top(2)]).tolist() == list(
            gs.fingerprint(times)
        )


def test_tensors(torch):
    weights = torch.arange(len(WHOLE), dtype=torch.float32, requires_grad=True)
    expected = sketch_of(WHOLE, np.arange(len(WHOLE), dtype=float))
    for kind in (torch.int8, torch.int64, torch.float16, torch.float64):
        keys = torch.tensor(WHOLE, dtype=kind).repeat_interleave(2)[::2]
        assert sketch_of(keys, weights) == expected
    assert sketch_of(WHOLE, weights.bfloat16()) == expected
    assert sketch_of(WHOLE, torch.tensor(2)) == sketch_of(WHOLE, 2)
    for keys in (torch.ones(2).bfloat16(), torch.ones(2, device="meta"), torch.ones(2).to_sparse()):
        with pytest.raises(gs.InvalidTypeError, match=r"(?i)tensor"):
            sketch_of(keys)
    with pytest.raises(gs.InvalidValueError, match="2-D"):
        sketch_of(torch.ones(2, 2))
