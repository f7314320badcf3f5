from datetime import date
from decimal import Decimal

import pyarrow
import pyarrow.compute
import pytest

import fuselane


def test_types_come_from_annotations_or_are_given(con):
    def words(text: str, most: int | None) -> list[str]:
        return text.split()[:most]

    con.create_function("Words", words)
    con.create_function("half", lambda x: x / 2, ["DECIMAL(9, 2)"], "DECIMAL(9, 3)")
    con.create_function("kind", lambda x: type(x).__name__, return_type=str)
    con.create_function("parts", lambda d: {"y": d.year}, [date], {"y": "SMALLINT"})
    row = con.sql("SELECT words('a b c', 2), half(0.25), kind([1]), kind(1.5), parts('2024-02-29')")
    assert row.fetchone() == (["a", "b"], Decimal("0.125"), "list", "Decimal", {"y": 2024})
    with pytest.raises(fuselane.ProgrammingError, match="takes 2 arguments"):
        con.sql("SELECT words('a')")
    with pytest.raises(fuselane.ProgrammingError, match="must be VARCHAR"):
        con.sql("SELECT words(1, 1)")
    with pytest.raises(fuselane.ProgrammingError, match="return_type"):
        con.create_function("f", lambda x: x)
    with pytest.raises(fuselane.ProgrammingError, match="NOTHING"):
        con.create_function("f", lambda x: x, [int], "NOTHING_AT_ALL")
    con.remove_function("words")
    with pytest.raises(fuselane.ProgrammingError, match="words"):
        con.sql("SELECT words('a', 1)")


@pytest.mark.parametrize("kind", ["native", "arrow"])
def test_every_row_of_a_large_table_gets_its_own_result(con, kind):
    con.sql("CREATE TABLE t AS SELECT nullif(range % 1000, 0) AS n FROM range(200000)")
    for step in (1, 2):
        add = pyarrow.compute.add if kind == "arrow" else int.__add__
        con.create_function("f", lambda n, k=step, add=add: add(n, k), [int], str, type=kind)
        query = "SELECT count(f(n)), count(*) FILTER (f(n) = (n + ?)::VARCHAR) FROM t"
        assert con.sql(query, [step]).fetchone() == (199800, 199800)


def test_arrow_functions_get_many_rows_at_a_time(con):
    sizes = []
    con.create_function("f", lambda a: sizes.append(len(a)) or a, [int], int, type="arrow")
    assert con.sql("SELECT max(f(range)) FROM range(100000)").fetchone() == (99999,)
    assert len(sizes) < 500


def test_nulls_and_side_effects(con):
    calls = []
    con.create_function("is_none", lambda x: x is None, [int], bool, null_handling="special")
    con.create_function("tick", lambda: calls.append(1) or len(calls), [], int, side_effects=True)
    assert con.sql("SELECT is_none(x) FROM (VALUES (1), (NULL)) t(x)").fetchall() == [
        (False,),
        (True,),
    ]
    assert con.sql("SELECT count(DISTINCT tick()) FROM range(50)").fetchone() == (50,)


def test_what_goes_wrong_in_a_function_fails_only_its_statement(con):
    con.create_function("inverse", lambda x: 1 / x, [int], float)
    with pytest.raises(fuselane.DataError, match="inverse: ZeroDivisionError") as caught:
        con.sql("SELECT inverse(range) FROM range(3)")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    con.create_function("inverse", lambda x: 1 / x, [int], float, exception_handling="return_null")
    assert con.sql("SELECT inverse(range) FROM range(2)").fetchall() == [(None,), (1.0,)]
    cases = [
        (lambda x: "one", "native", "one"),
        (lambda x: 2**70, "native", "out of range"),
        (lambda x: object(), "native", "no SQL type"),
        (lambda x: date.today(), "native", "cannot cast DATE"),
        (lambda x: con.sql("SELECT 1"), "native", "cannot use a connection"),
        (lambda x: pyarrow.array(range(77)), "arrow", "77 values"),
    ]
    for function, kind, message in cases:
        con.create_function("f", function, [int], int, type=kind)
        with pytest.raises(fuselane.DataError, match=message):
            con.sql("SELECT f(range) FROM range(3)")


def test_parameters_by_name(con):
    values = {"Low": 1, "items": [1, 2], "place": {"x": 3}, "unused": 0}
    query = "SELECT $low, $items, ($place).x + $LOW"
    assert con.execute(query, values).fetchone() == (1, [1, 2], 4)
    con.sql("CREATE TABLE t (a INTEGER, b INTEGER)")
    con.executemany("INSERT INTO t VALUES ($a, $b)", [{"b": 2, "a": 1}, {"a": 3, "b": 4}])
    assert con.table("t").fetchall() == [(1, 2), (3, 4)]
    with pytest.raises(fuselane.ProgrammingError, match=r"no value for \$items"):
        con.sql(query, {"low": 1})
