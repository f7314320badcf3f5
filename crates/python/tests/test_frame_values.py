"""A frame's values arrive unchanged, or are refused by the name of their column."""

from datetime import date, datetime, time, timedelta, timezone

import numpy
import pandas
import polars
import pyarrow
import pytest

import fuselane

DAY, MIDNIGHT, NOON = date(2024, 1, 2), datetime(2024, 1, 2), datetime(2024, 1, 2, 12)
ZONE = timezone(timedelta(hours=2))
MONTHS = pandas.PeriodIndex(["2024-01", None], freq="M")
NAN = float("nan")
STRUCTS = pyarrow.array([{"a": 1, "b": "x"}, None])


def objects(*values):
    return pandas.Series(values, dtype=object)


def arrow_backed(array):
    return pandas.Series(pandas.arrays.ArrowExtensionArray(array))


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pandas.Series(MONTHS), ["2024-01", None]),
        (pandas.Series(MONTHS).astype("category"), ["2024-01", None]),
        (pandas.Series(MONTHS[1:]), [None]),
        (objects(pandas.Period("2024Q1"), None), ["2024Q1", None]),
        (objects(DAY, NOON, None), [MIDNIGHT, NOON, None]),
        (objects(pandas.Timestamp(NOON), pandas.NaT, DAY), [NOON, None, MIDNIGHT]),
        (objects(DAY, NOON).astype("category"), [MIDNIGHT, NOON]),
        (objects(1, 2.5, NAN), [1, 2.5, None]),
        (objects("a", NAN, pandas.NA), ["a", None, None]),
        (objects([1, None], numpy.array([2]), None), [[1, None], [2], None]),
        (arrow_backed(pyarrow.array([1.5, NAN, None])), [1.5, None, None]),
        (arrow_backed(pyarrow.array([1.5, NAN], "float32")), [1.5, None]),
        (arrow_backed(pyarrow.array([1.5, NAN], "float16")), [1.5, None]),
        (arrow_backed(pyarrow.array([1.5, NAN]).dictionary_encode()), [1.5, None]),
        (
            pandas.Series(pandas.arrays.FloatingArray(numpy.array([NAN]), numpy.array([False]))),
            [None],
        ),
        (pandas.Series(numpy.array([b"a\0b"])), [b"a\0b"]),
        (arrow_backed(STRUCTS), STRUCTS.to_pylist()),
        (objects(*STRUCTS.to_pylist()), STRUCTS.to_pylist()),
        (polars.Series([{"a": None}, None]), [{"a": None}, None]),
        (polars.Series([[2**100], None], dtype=polars.List(polars.Int128)), [[2**100], None]),
        (
            pyarrow.table({"a": pyarrow.array([2, None], "int8").cast(pyarrow.bool8())}),
            [True, None],
        ),
        (polars.Series(STRUCTS), STRUCTS.to_pylist()),
    ],
)
def test_values_arrive_as_they_are(con, column, expected):
    con.register("t", column)
    assert [value for (value,) in con.sql("FROM t")] == expected


@pytest.mark.parametrize(
    "values",
    [
        (NOON, NOON.replace(tzinfo=ZONE)),
        (DAY, NOON.replace(tzinfo=ZONE)),
        (time(1, tzinfo=ZONE),),
        (DAY, 5),
        (timedelta(1), 5),
        (1.5, True),
        ("a", b"b"),
        ([DAY], [NOON]),
        ({"at": DAY}, {"at": NOON}),
        (numpy.ma.masked_array([1, 2], [False, True]), None),
        (pandas.DateOffset(day=3),),
    ],
)
def test_values_that_would_change_are_refused(con, values):
    with pytest.raises(fuselane.DataError, match='column "odd"'):
        con.register("t", pandas.DataFrame({"odd": objects(*values)}))


def test_numpy_months_stay_months(con):
    months = [numpy.timedelta64(1, "M"), numpy.timedelta64(1, "Y"), numpy.timedelta64("NaT", "M")]
    moved = con.sql("SELECT DATE '2024-02-01' + ?, DATE '2024-02-01' + ?, ?", months)
    assert moved.fetchall() == [(datetime(2024, 3, 1), datetime(2025, 2, 1), None)]


def test_periods_in_an_index_and_in_arrow(con):
    frame = pandas.DataFrame({"n": [1, 2]}, index=MONTHS.rename("month"))
    assert con.sql("FROM frame").fetchall() == [("2024-01", 1), (None, 2)]
    con.register("t", pyarrow.table(frame))
    assert con.sql("SELECT n FROM t").fetchall() == [(1,), (2,)]
    with pytest.raises(fuselane.NotSupportedError, match=r'"month".*Period'):
        con.sql("SELECT month FROM t")


def test_a_null_struct_is_a_row_of_nulls(con):
    con.register("t", pyarrow.chunked_array([STRUCTS, STRUCTS[1:]]))
    assert con.sql("FROM t").fetchall() == [(1, "x"), (None, None), (None, None)]


def test_a_reader_gives_every_query_the_same_outcome(con):
    table = pyarrow.table({"n": [1, 2]})

    def failing():
        yield from table.to_batches()
        raise ValueError("the source broke")

    reader, broken = (
        table.to_reader(),
        pyarrow.RecordBatchReader.from_batches(table.schema, failing()),
    )
    for _ in range(2):
        assert con.sql("FROM reader").fetchall() == [(1,), (2,)]
        with pytest.raises(fuselane.DataError, match="the source broke"):
            con.sql("FROM broken")
    con.register("t", reader)
    assert len(con.sql("FROM t")) == 2 and list(broken) == []


def test_an_enum_is_text_in_rows_and_keeps_its_order_in_frames():
    sql = "SELECT m::ENUM('sad', 'ok', 'happy') AS m FROM (VALUES (?), (NULL), ('sad')) t(m)"
    connection = fuselane.connect()
    assert connection.execute(sql, ["happy"]).fetchall() == [("happy",), (None,), ("sad",)]
    moods = connection.execute(sql, ["happy"]).df()["m"]
    assert list(moods.cat.categories) == ["sad", "ok", "happy"]
    assert moods.max() == "happy"
    assert connection.execute(sql, ["happy"]).pl()["m"].to_list() == ["happy", None, "sad"]


def test_an_ordered_categorical_keeps_its_order(con):
    sizes = pandas.Categorical(["L", None, "S"], categories=["S", "M", "L"], ordered=True)
    con.register("shirts", pandas.DataFrame({"size": sizes}))
    assert con.sql("SELECT size FROM shirts ORDER BY size").fetchall() == [("S",), ("L",), (None,)]
    assert con.sql("FROM shirts").df()["size"].dtype == sizes.dtype


def test_nanoseconds_survive(con):
    moment = pandas.Timestamp("2024-03-05 01:02:03.000000007")
    con.register("ticks", pandas.DataFrame({"t": [moment]}))
    assert con.sql("FROM ticks").df()["t"][0] == moment
    assert con.execute("SELECT t FROM ticks WHERE t = ?", [moment]).fetchall() == [(moment,)]
