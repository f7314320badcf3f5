import threading

import psycopg
import pytest
from psycopg import errors
from psycopg.pq import TransactionStatus

ENDLESS = "SELECT count(*) FROM range(1000000000000000) t(i) WHERE hash(i) = 7"


@pytest.mark.parametrize(
    ("sql", "error"),
    [
        ("SELEC 1", errors.SyntaxError),
        ("FROM absent", errors.UndefinedTable),
        ("SELECT absent FROM t", errors.UndefinedColumn),
        ("SELECT absent(1)", errors.UndefinedFunction),
        ("CREATE TABLE t (a INTEGER)", errors.DuplicateTable),
        ("CREATE TABLE absent.t (a INTEGER)", errors.InvalidSchemaName),
        ("SELECT a / 0 FROM t", errors.DivisionByZero),
        ("SELECT (a * 300)::TINYINT FROM t", errors.NumericValueOutOfRange),
        ("SELECT 'x'::INTEGER", errors.InvalidTextRepresentation),
        ("INSERT INTO t VALUES (1, NULL)", errors.UniqueViolation),
        ("INSERT INTO t VALUES (NULL, NULL)", errors.NotNullViolation),
        ("INSERT INTO t VALUES (-1, NULL)", errors.CheckViolation),
        ("INSERT INTO t VALUES (2, 9)", errors.ForeignKeyViolation),
    ],
)
def test_an_error_has_its_code(server, sql, error):
    with server.connect() as con:
        con.execute("CREATE TABLE t (a INTEGER PRIMARY KEY CHECK (a > 0), b INTEGER REFERENCES t)")
        con.execute("INSERT INTO t VALUES (1, NULL)")
        with pytest.raises(error):
            con.execute(sql)


def test_transactions_behave_as_in_postgresql(server):
    with server.connect() as con, server.connect() as other:
        con.execute("CREATE TABLE t (a INTEGER PRIMARY KEY)")
        with pytest.raises(errors.UniqueViolation):
            con.execute("INSERT INTO t VALUES (1); INSERT INTO t VALUES (1)")
        con.execute("BEGIN; INSERT INTO t VALUES (2); SAVEPOINT s")
        with pytest.raises(errors.UniqueViolation):
            con.execute("INSERT INTO t VALUES (2)")
        assert con.info.transaction_status == TransactionStatus.INERROR
        with pytest.raises(errors.InFailedSqlTransaction):
            con.execute("SELECT 1")
        con.execute("ROLLBACK TO s; COMMIT")
        for begin, seen in [("BEGIN", 1), ("BEGIN ISOLATION LEVEL REPEATABLE READ", 0)]:
            con.execute(begin)
            (before,) = con.execute("SELECT count(*) FROM t").fetchone()
            other.execute("INSERT INTO t SELECT max(a) + 1 FROM t")
            assert con.execute("SELECT count(*) FROM t").fetchone() == (before + seen,)
            con.execute("COMMIT")
        assert con.execute("SELECT list(a ORDER BY a) FROM t").fetchone() == ([2, 3, 4],)


def test_a_statement_stops_on_request_and_at_its_time_limit(server):
    with server.connect() as con:
        threading.Timer(1, con.cancel).start()
        with pytest.raises(errors.QueryCanceled, match="user request"):
            con.execute(ENDLESS)
    with server.connect(options="-c statement_timeout=200ms") as con:
        with pytest.raises(errors.QueryCanceled, match="timeout"):
            con.execute(ENDLESS)
        con.execute("RESET statement_timeout")
        assert con.execute("SHOW statement_timeout").fetchone() == ("0",)


def test_a_client_that_stalls_loses_the_right_to_write(serve):
    server = serve("--stall-timeout", "1")
    stalled, other = server.connect(), server.connect()
    other.execute("CREATE TABLE t (a INTEGER)")
    stalled.execute("BEGIN; INSERT INTO t VALUES (1)")
    other.execute("INSERT INTO t VALUES (2)")
    assert other.execute("FROM t").fetchall() == [(2,)]
    with pytest.raises(psycopg.OperationalError):
        stalled.execute("COMMIT")


def test_sigterm_keeps_what_was_committed_and_nothing_else(serve):
    server = serve()
    writer, reader = server.connect(), server.connect()
    writer.execute("CREATE TABLE t AS SELECT 1 AS a")
    writer.execute("BEGIN; INSERT INTO t VALUES (2)")
    reader.pgconn.send_query(ENDLESS.encode())
    server.stop()
    with serve("--read-only").connect() as con:
        assert con.execute("FROM t").fetchall() == [(1,)]
        with pytest.raises(errors.ReadOnlySqlTransaction):
            con.execute("INSERT INTO t VALUES (3)")
