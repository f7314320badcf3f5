import math
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import numpy
import pandas
import pytest

import fuselane

VALUES = [
    None,
    True,
    -(2**63),
    10**38 - 1,
    0.1,
    math.inf,
    "",
    "größe 🦀",
    b"\0\xff",
    Decimal("-0.10"),
    Decimal("1234567890123456789012345678.9012345678"),
    Decimal("1E-38"),
    date.min,
    date.max,
    time(23, 59, 59, 999_999),
    datetime.min,
    datetime.max,
    datetime(1969, 12, 31, 23, 59, 59, 1, timezone.utc),
    timedelta(days=400, microseconds=1),
    timedelta(seconds=-1),
    UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
]


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_a_value_comes_back_as_it_went(con, value):
    assert repr(con.execute("SELECT ?", [value]).fetchone()[0]) == repr(value)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Decimal("12E+3"), "12000"),
        (Decimal("0E+99"), "0"),
        (Decimal("1." + "0" * 60), "1." + "0" * 37),
        (Decimal("NaN"), "NaN"),
        (bytearray(b"ab"), "ab"),
        (memoryview(b"ab"), "ab"),
        (timedelta(seconds=-1), "-00:00:01"),
        (datetime(2024, 1, 1, tzinfo=timezone(timedelta(hours=2))), "2023-12-31 22:00:00+00"),
        (numpy.int8(-3), "-3"),
        (numpy.bool_(True), "true"),
        (numpy.float32(0.5), "0.5"),
        (numpy.datetime64("2024-03-05"), "2024-03-05"),
        (numpy.datetime64("2024-03-05T01:02:03", "ns"), "2024-03-05 01:02:03"),
        (numpy.timedelta64(2_000_000_000, "ns"), "00:00:02"),
        (pandas.Timestamp("2024-03-05 01:02"), "2024-03-05 01:02:00"),
        (pandas.NaT, None),
        (pandas.NA, None),
    ],
    ids=repr,
)
def test_what_the_engine_receives(con, value, text):
    assert con.execute("SELECT CAST(? AS VARCHAR)", [value]).fetchone() == (text,)


@pytest.mark.parametrize(
    "value",
    [10**38, -(10**60), Decimal("1E+38"), Decimal("1E-39"), "\ud800", time(1, tzinfo=timezone.utc)],
    ids=ascii,
)
def test_a_parameter_that_sql_cannot_hold(con, value):
    with pytest.raises(fuselane.DataError):
        con.execute("SELECT ?", [value])


@pytest.mark.parametrize(
    "value", ["DATE '12000-01-01'", "TIMESTAMP '12000-01-01'", "INTERVAL '100000000 years'"]
)
def test_a_value_that_python_cannot_hold(con, value):
    with pytest.raises(fuselane.DataError, match='column "far".*cast it to VARCHAR'):
        con.execute(f"SELECT {value} AS far").fetchall()
