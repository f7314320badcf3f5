"""Signals, threads, forks and the command."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import fuselane

ENDLESS = "SELECT max(a.range * b.range % 977) FROM range(9999999) a, range(999999) b"


def python(*arguments, **options):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


@pytest.mark.parametrize(
    "work",
    [
        lambda con: con.execute(f"CREATE TABLE t AS {ENDLESS}"),
        lambda con: con.executemany(f"CREATE TABLE t AS {ENDLESS} WHERE a.range > ?", [[1], [2]]),
        lambda con: list(con.stream(ENDLESS)),
    ],
)
def test_control_c_cancels_and_keeps_the_connection(con, work):
    # The timer is Python code, so it runs only if the query has released the GIL.
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
        work(con)
    assert con.execute("SHOW TABLES").fetchall() == []
    assert not con.in_transaction


@pytest.mark.parametrize("sql", [ENDLESS, "CREATE TABLE waits_for_the_writer (x INTEGER)"])
def test_another_thread_can_interrupt(con, sql):
    writer = con.duplicate()
    writer.execute("BEGIN; CREATE TABLE t (x INTEGER)")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(con.execute, sql)
        while not running.done():
            con.interrupt()
    with pytest.raises(fuselane.OperationalError, match="cancelled"):
        running.result()
    assert con.execute("SELECT 1").fetchall() == [(1,)]


def test_threads_write_and_read_side_by_side(tmp_path):
    def work(thread):
        with fuselane.connect(tmp_path / "shared.db") as con:
            for count in range(1, 11):
                con.execute("INSERT INTO t VALUES ($1, $2), ($1, -$2)", [thread, count])
                own = "SELECT count(*) FILTER (WHERE thread = ?), sum(x) FROM t"
                assert con.execute(own, [thread]).fetchone() == (2 * count, 0)

    fuselane.connect(tmp_path / "shared.db").execute("CREATE TABLE t (thread INTEGER, x INTEGER)")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))


FORK = """
import os, fuselane
def work():
    fuselane.sql("SET threads = 2; COPY (FROM range(50000)) TO 'n.parquet'")
    fuselane.sql("COPY (FROM 'n.parquet') TO 'n.csv'")
    print(fuselane.sql("SELECT sum(range) FROM 'n.csv'").fetchone()[0], flush=True)
writer = fuselane.connect("parent.db")
work()
if os.fork() == 0:
    work()
    try:
        writer.execute("CREATE TABLE t (x INTEGER)")
    except fuselane.InterfaceError as error:
        print(error)
else:
    os.wait()
    print(writer.execute("CREATE TABLE t AS SELECT 1").rowcount)
"""


def test_a_forked_child_can_query_but_not_write_its_parents_file(tmp_path):
    done = python("-c", FORK, cwd=tmp_path)
    expected = "1249975000\n1249975000\nthis connection belongs to the parent process\n1\n"
    assert done.stdout == expected, done.stderr


def test_the_process_may_end_while_a_query_runs():
    script = f"""
import threading, time, fuselane
stream = fuselane.connect().stream("FROM range(2000000000)")
threading.Thread(target=fuselane.sql, args=[{ENDLESS!r}], daemon=True).start()
time.sleep(0.2)
"""
    done = python("-c", script)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_package_holds_the_command():
    sql = "SELECT sum(x) AS total FROM '/dev/stdin'"
    done = python("-m", "fuselane", "--format", "csv", "-c", sql, input="x\n1\n2\n")
    assert (done.returncode, done.stdout) == (0, "total\n3\n")
    assert python("-m", "fuselane", "-c", "FROM missing").returncode == 1
    assert python("-m", "fuselane", "--version").stdout == f"fuselane {fuselane.__version__}\n"


def test_the_stubs_match_the_module(tmp_path):
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\n[mypy-pandas,polars,pyarrow]\nfollow_imports = skip\nignore_missing_imports = true"
    )
    done = python(
        "-m", "mypy.stubtest", "fuselane._native", "--mypy-config-file=mypy.ini", cwd=tmp_path
    )
    assert done.returncode == 0, done.stdout
