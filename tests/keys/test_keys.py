"""The key rules, value by value. Expected hashes come from the xxhash package."""

import enum
import struct
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh64_intdigest as xxh64

import gpusketch as gs

AN_ID = UUID("12345678-9abc-def0-1234-56789abcdef0")


def of_time(seconds, nanoseconds=0):
    return xxh64(struct.pack("<qq", seconds, nanoseconds), 2)


def of_float(number):
    return xxh64(struct.pack("<d", number), 1)


def of_parts(*parts):
    state = len(parts)
    for part in parts:
        state = xxh64(struct.pack("<QQ", state, part), 3)
    return state


class Colour(enum.StrEnum):
    RED = "red"


@pytest.mark.parametrize(
    ("expected", "keys"),
    [
        (5, [5, np.int8(5), np.uint64(5), 5.0, np.float16(5), "5", b"5", Decimal("5.00"), (5,)]),
        (1, [True, np.True_, bytearray(b"1")]),
        (0, [False, 0.0, -0.0, "0", Decimal("-0.0"), Decimal("0E+9")]),
        (2**64 - 1, [-1, 2**64 - 1, np.int32(-1), -1.0, "-1", str(2**64 - 1)]),
        (2**63, [2**63, -(2**63), str(-(2**63))]),
        (2**53 - 1, [float(2**53 - 1)]),
        (2**24 - 1, [np.float32(2**24 - 1)]),
        (500, [Decimal("5E+2")]),
        *[(xxh64(t.encode()), [t, t.encode()]) for t in ("", "05", "+5", "5.0", "-0", "-", " 5")],
        *[(xxh64(t.encode()), [t, t.encode()]) for t in ("5\n", "٥", "é", "a\0b", "NA", "nan")],  # noqa: RUF001
        *[(xxh64(b"%d" % n), [n, str(n), Decimal(n)]) for n in (2**64, -(2**63) - 1, 10**30)],
        (xxh64(b"red"), [Colour.RED, np.str_("red")]),
        (xxh64(str(AN_ID).encode()), [AN_ID, str(AN_ID)]),
        (xxh64(b"1.5"), [Decimal("1.500"), "1.5"]),
        (xxh64(b"0.00000001"), [Decimal("1E-8")]),
        (of_float(1.5), [1.5, np.float32(1.5), np.float16(1.5)]),
        *[(of_float(number), [number]) for number in (np.inf, -np.inf, 1e20, 5e-324)],
        (
            of_time(86_400),
            [
                date(1970, 1, 2),
                datetime(1970, 1, 2),
                datetime(1970, 1, 2, 1, tzinfo=timezone(timedelta(hours=1))),
                np.datetime64("1970-01-02"),
                np.datetime64(12, "2h"),
                pd.Timestamp("1970-01-01 19:00", tz="America/New_York"),
            ],
        ),
        (of_time(-1, 999_999_999), [np.datetime64(-1, "ns"), pd.Timestamp(-1)]),
        (of_time(-1, 999_999_000), [datetime(1969, 12, 31, 23, 59, 59, 999_999, UTC)]),
        (of_time(253_402_214_400), [date(9999, 12, 31), np.datetime64("9999-12-31")]),
        (of_parts(1, xxh64(b"a")), [(1, "a"), ("1", b"a")]),
        (of_parts(of_parts(1, 2), 3), [((1, 2), 3)]),
    ],
    ids=lambda value: ascii(value[0]) if isinstance(value, list) else "",
)
def test_a_key_is_its_value(expected, keys, host, monkeypatch):
    monkeypatch.setenv("GPUSKETCH_BACKEND", host)
    for key in keys:
        assert gs.fingerprint(key).tolist() == [expected]
        assert gs.fingerprint([key] * 40).tolist() == [expected] * 40  # The path for long lists.


def test_an_integer_too_long_for_str_is_its_digits():
    assert gs.fingerprint(10**5000)[0] == xxh64(b"1" + b"0" * 5000)


@pytest.mark.parametrize(
    "gap",
    [None, np.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), np.ma.masked,
     Decimal("NaN"), (1, None), ((np.nan, 1), 2)],
    ids=repr,
)  # fmt: skip
@pytest.mark.parametrize("other", [7, "x", 0.5, (1, 2)])
@pytest.mark.parametrize("repeats", [1, 20])
def test_missing_keys_are_masked(gap, other, repeats):
    expected = [int(gs.fingerprint(other)[0]), None] * repeats
    assert gs.fingerprint([other, gap] * repeats).tolist() == expected


@pytest.mark.parametrize("repeats", [1, 20])
def test_lists_do_not_pass_through_float(repeats):
    for keys in ([2**53, 2**53 + 1, None], [2**63, 2**63 + 1, -5], [2**63 + 1, 1.0]):
        expected = [None if key is None else int(key) % 2**64 for key in keys]
        assert gs.fingerprint(keys * repeats).tolist() == expected * repeats


@pytest.mark.parametrize(
    "key", [2.0**53, -(2.0**53), 1.8e18, 2.0**64, np.float32(2**24), np.float16(2048)]
)
def test_floats_that_may_be_merged_ids_are_refused(key):
    for keys in (key, [key] * 40, np.array([1, key], np.asarray(key).dtype)):
        with pytest.raises(gs.InvalidValueError, match=r"too large.*Int64"):
            gs.fingerprint(keys)


@pytest.mark.parametrize(
    "keys",
    [{1}, {1: 2}, iter([1]), [[1, {2}]], 1j, Fraction(1, 2), object(),
     np.ones(2, "m8[ps]"), np.longdouble(1), np.ones(2, complex), np.ones(2, "m8"),
     [np.ones((2, 2))], np.ones(2, "M8[ps]")],
    ids=lambda keys: type(keys).__name__,
)  # fmt: skip
def test_other_types_are_refused(keys):
    with pytest.raises(gs.InvalidTypeError, match=r"pass a list|astype|convert"):
        gs.fingerprint(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (np.ones((2, 3)), r"2-D array of shape \(2, 3\).*ravel"),
        ((), "no parts"),
        ([()] * 40, "no parts"),
        (["\ud800"] * 40, "surrogate"),
        (np.array(["\ud800"]), "surrogate"),
        (Decimal("1e999999999"), "too many digits"),
        (np.array([2**62], "M8[D]"), "too far"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_values_are_refused(keys, message):
    with pytest.raises(gs.InvalidValueError, match=message):
        gs.fingerprint(keys)


def test_composite_keys_go_by_position():
    keys = [(1, 2), (2, 1), (1, 2, 0), (0, 1, 2), ("ab", "c"), ("a", "bc"), ((1, 2), 0), 3]
    assert len(set(gs.fingerprint(keys).tolist())) == len(keys)


@given(st.lists(st.floats(-(2**53) + 1, 2**53 - 1) | st.floats(min_value=1e20), max_size=10))
def test_float_arrays_match_their_elements(keys):
    assert gs.fingerprint(np.array(keys)).tolist() == gs.fingerprint(keys).tolist()


@given(st.lists(st.datetimes(), max_size=10))
def test_time_arrays_match_their_elements(keys):
    assert gs.fingerprint(np.array(keys, "M8[us]")).tolist() == gs.fingerprint(keys).tolist()
