import pickle

import pandas
import pytest

import fuselane


def test_cursors_fetch_each_row_once(con):
    cursor = con.cursor()
    assert (cursor.description, cursor.rowcount) == (None, -1)
    with pytest.raises(fuselane.ProgrammingError, match="no result"):
        cursor.fetchone()
    cursor.execute("FROM range(?)", [50_000])
    assert cursor.rowcount == 50_000
    assert cursor.fetchone() == (0,)
    assert cursor.fetchmany() == [(1,)]
    assert cursor.fetchmany(0) == []
    assert cursor.fetchmany(30_000) == [(n,) for n in range(2, 30_002)]
    assert next(cursor) == (30_002,)
    assert cursor.fetchall() == [(n,) for n in range(30_003, 50_000)]
    assert (cursor.fetchone(), cursor.fetchall(), list(cursor)) == (None, [], [])


def test_a_connection_fetches_its_last_result(con):
    con.execute("SELECT 1; SELECT 2 AS two")
    assert (con.description[0][0], con.fetchall()) == ("two", [(2,)])


def test_description_and_type_objects(con):
    cursor = con.execute("SELECT 1.50 AS a, 'x' AS b, DATE '2024-01-01' AS c, 'x'::BLOB AS d")
    assert cursor.description[0] == ("a", "DECIMAL(3,2)", None, None, 3, 2, None)
    codes = [column[1] for column in cursor.description]
    assert codes == [fuselane.NUMBER, fuselane.STRING, fuselane.DATETIME, fuselane.BINARY]
    assert codes[0] != fuselane.STRING
    created = con.execute("CREATE TABLE t AS FROM range(3)")
    assert (created.description, created.rowcount, created.fetchall()) == (None, 3, [])


def test_parameters_are_never_sql(con):
    text = "x'); DROP TABLE t; -- ? $1 \0"
    con.execute("CREATE TABLE t (s VARCHAR)")
    con.execute("INSERT INTO t VALUES (?)", (text,))
    assert con.execute("SELECT s, '?' FROM t WHERE s = $1", [text]).fetchall() == [(text, "?")]


@pytest.mark.parametrize("parameters", ["a", {"a": 1}, 5, {1}, [], [1, 2], [object()]])
def test_wrong_parameters(con, parameters):
    with pytest.raises(fuselane.ProgrammingError):
        con.execute("SELECT ?", parameters)


@pytest.mark.parametrize(
    ("sql", "error_class"),
    [
        ("SELEC 1", fuselane.ProgrammingError),
        ("FROM missing", fuselane.ProgrammingError),
        ("SELECT 1 / 0", fuselane.DataError),
        ("INSERT INTO t VALUES (NULL)", fuselane.IntegrityError),
        ("FROM 'missing.parquet'", fuselane.OperationalError),
        ("SELECT 1 FROM t FOR UPDATE", fuselane.NotSupportedError),
        ("SELECT " + "(" * 100_000 + "1" + ")" * 100_000, fuselane.DatabaseError),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_error_has_its_class_and_keeps_the_connection(con, sql, error_class):
    con.execute("CREATE TABLE t (x INTEGER NOT NULL)")
    with pytest.raises(error_class):
        con.execute(sql)
    assert con.execute("SELECT count(*) FROM t").fetchone() == (0,)


def test_an_error_underlines_its_place(con):
    with pytest.raises(fuselane.Error, match=r"(?s)upper.*\^\^\^\^") as raised:
        con.execute("SELECT\n  uper('a')")
    assert pickle.loads(pickle.dumps(raised.value)).position == (2, 3)


@pytest.mark.parametrize("opening", [[], ["BEGIN"], ["BEGIN", "DELETE FROM t WHERE id = 9"]])
def test_executemany_is_all_or_nothing(con, opening):
    con.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, s VARCHAR)")
    insert = "INSERT INTO t VALUES (?, ?)"
    assert con.executemany(insert, ((n, str(n)) for n in range(3))).rowcount == 3
    for statement in opening:
        con.execute(statement)
    with pytest.raises(fuselane.IntegrityError):
        con.executemany(insert, [(7, None), (1, "again")])
    assert con.in_transaction == bool(opening)
    assert (
        con.executemany("UPDATE t SET s = s || ? WHERE id < ?", [("a", 1), ("b", 2)]).rowcount == 3
    )
    assert con.executemany(insert, []).rowcount == 0
    con.commit()
    assert con.execute("FROM t ORDER BY id").fetchall() == [(0, "0ab"), (1, "1b"), (2, "2")]


def test_without_autocommit_only_commit_keeps_changes():
    con = fuselane.connect(autocommit=False)
    other = con.duplicate()
    con.execute("CREATE TABLE t AS SELECT 1 AS x")
    con.commit()
    con.execute("INSERT INTO t VALUES (2)")
    assert other.execute("FROM t").fetchall() == [(1,)]
    con.rollback()
    con.rollback()
    assert con.execute("FROM t").fetchall() == [(1,)]


def test_connections_share_a_file_and_the_last_closes_it(tmp_path):
    path = tmp_path / "shop.db"
    with fuselane.connect(path, threads=3) as first, fuselane.connect(str(path)) as second:
        first.execute("CREATE TABLE t AS SELECT 1 AS x")
        result = second.sql("FROM t")
        assert first.execute("SHOW threads").fetchone() == ("3",)
        first.execute("BEGIN; INSERT INTO t VALUES (2)")
    with pytest.raises(fuselane.DataError) as kept, fuselane.connect(path) as failing:
        failing.execute("BEGIN; INSERT INTO t VALUES (3); SELECT 1 / 0")
    with fuselane.connect(path, read_only=True) as reader:
        assert reader.execute("FROM t").fetchall() == [(1,), (2,)]
        with pytest.raises(fuselane.OperationalError, match="read-only"):
            reader.execute("DROP TABLE t")
    assert kept.traceback and result.fetchall() == [(1,)]


def test_what_is_closed_says_so(con):
    closed, cursor = con.cursor(), con.execute("SELECT 1")
    closed.close()
    with pytest.raises(fuselane.InterfaceError, match="cursor is closed"):
        closed.execute("SELECT 1")
    con.close()
    for use in [cursor.fetchall, con.cursor, con.commit, lambda: con.sql("SELECT 1")]:
        with pytest.raises(fuselane.InterfaceError, match="connection is closed"):
            use()


@pytest.mark.filterwarnings("ignore:pandas only supports SQLAlchemy")
def test_pandas_reads_sql(con):
    sql = "SELECT range AS n, 'x' || range AS s FROM range(?)"
    assert pandas.read_sql(sql, con, params=[2]).to_dict("list") == {"n": [0, 1], "s": ["x0", "x1"]}
    assert [len(part) for part in pandas.read_sql(sql, con, params=[5], chunksize=2)] == [2, 2, 1]
    with pytest.raises((pandas.errors.DatabaseError, fuselane.Error), match="missing"):
        pandas.read_sql("FROM missing", con)
