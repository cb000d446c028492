from datetime import date, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gpusketch as gs
from tests.helpers import sketch_of
from tests.optional import optional

pl = optional("polars")
COLUMNS = {
    "whole": [1, None, 3],
    "real": [0.5, None, 1e18],
    "text": ["a", None, ""],
    "day": [date(2013, 1, 1), None, date(1, 1, 1)],
    "clock": [time(1), None, time(2)],
    "span": [timedelta(1), None, timedelta(0)],
    "money": [Decimal("1.50"), None, Decimal(2)],
    "list": [[1.5, None], None, []],
    "struct": [{"a": None, "b": None}, None, {"a": 1, "b": ["x"]}],
    "nested": [[{"a": 1}], None, [None]],
}


@pytest.mark.parametrize("name", COLUMNS)
def test_any_container_and_order_of_columns_gives_the_same_different_keys(name):
    columns = {name: COLUMNS[name], "other": [7, 7, 7]}
    expected = gs.row_keys(pa.table(columns))
    assert (expected.dtype, len(set(expected.tolist()))) == (np.uint64, 3)
    turned = dict(reversed(columns.items()))
    chunked = pa.concat_tables([pa.table(turned)[:1], pa.table(turned)[1:]])
    for table in (turned, chunked, chunked.to_reader(), pd.DataFrame(turned), pl.DataFrame(turned)):
        assert np.array_equal(gs.row_keys(table), expected), type(table)


def test_names_and_places_of_values_count():
    tables = [{"a": [1], "b": [2]}, {"a": [2], "b": [1]}, {"a": [1], "c": [2]}, {"a": [1]}]
    tables += [{"a": [1], "b": [None]}, {"a": [None], "b": [1]}]
    tables += [pa.table([[x], [y]], ["a", "a"]) for x, y in ((1, 2), (2, 1))]
    assert len({gs.row_keys(table).item() for table in tables}) == len(tables)


def test_maps_dictionaries_and_extensions():
    maps = pa.array(
        [[(1, 2), (3, 4)], [(3, 4), (1, 2)], [(1, 4), (3, 2)]], pa.map_(pa.int8(), pa.int8())
    )
    first, same, other = gs.row_keys({"m": maps})
    assert first == same != other
    text = pa.array(["a", None, "a"])
    assert np.array_equal(gs.row_keys({"t": text.dictionary_encode()}), gs.row_keys({"t": text}))
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.eye(2))
    assert np.array_equal(gs.row_keys({"t": tensors}), gs.row_keys({"t": [[1, 0], [0, 1]]}))


@pytest.mark.parametrize("table", [[1], np.ones(2), "a", {}, {"a": [1], "b": [1, 2]}])
def test_what_is_no_table_is_refused(table):
    with pytest.raises(gs.SketchError, match="columns"):
        gs.row_keys(table)


@pytest.mark.parametrize(
    "wrap", [pd.DataFrame, pa.table, lambda c: list(zip(*c.values(), strict=True))]
)
def test_skipped_rows_are_told_once_and_row_keys_sees_them(wrap, backend):
    tables = [{"id": [1, 2], "amt": [5, amount], "note": ["x", None]} for amount in (6, 7)]
    sketch = gs.L0Sketch(backend=backend)
    with pytest.warns(gs.SketchWarning, match="skipped.*row_keys") as caught:
        sketch.update(wrap(tables[0])).update(wrap(tables[1]))
    assert (len(caught), sketch.n_missing) == (1, 2)
    a, b = (sketch_of(gs.row_keys(table), None, gs.L0Sketch, backend=backend) for table in tables)
    assert (a - b).count().value == 2


def test_a_missing_key_is_no_missing_part():
    for keys in ([(1, 2), None], pa.array([{"a": 1, "b": 2}, None]), pa.table({"a": [1, None]})):
        assert sketch_of(keys).n_missing == 1  # A warning would be an error here.
