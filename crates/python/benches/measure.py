"""Measures the installed package.

Usage: python measure.py round-trip | latency | cancel | threads | memory.

`round-trip` compares with DuckDB, and so needs it. `memory` reads Linux's /proc.
"""

import os
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import fuselane

ROWS = 10_000_000


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def round_trip() -> None:
    """Registers a PyArrow table, queries it, and takes the result as a PyArrow table."""
    import duckdb
    import numpy
    import pyarrow

    numbers = numpy.random.default_rng(1)
    keys = numbers.integers(0, 1000, ROWS, dtype="int32")
    names = pyarrow.array([f"customer {key}" for key in range(1000)]).take(keys)
    table = pyarrow.table(
        {"id": numpy.arange(ROWS), "k": keys, "x": numbers.random(ROWS), "s": names}
    )

    con, peer = fuselane.connect(), duckdb.connect()

    def ours(query: str) -> Any:
        con.register("t", table)
        return con.sql(query).arrow()

    def theirs(query: str) -> Any:
        peer.register("t", table)
        return peer.sql(query).to_arrow_table()

    print("Fuselane ms  DuckDB ms  query")
    for query in [
        "SELECT * FROM t",
        "SELECT id, x FROM t",
        "SELECT id + 1 AS id, x * 2 AS x FROM t",
        "SELECT * FROM t WHERE k < 500",
        "SELECT s, count(*) AS n FROM t GROUP BY s ORDER BY s",
    ]:
        assert ours(query).equals(theirs(query)), query
        pairs = [[seconds(partial(run, query)) for run in (ours, theirs)] for _ in range(5)]
        first, second = (statistics.median(times) * 1e3 for times in zip(*pairs, strict=True))
        print(f"{first:11.0f} {second:10.0f}  {query}")


def latency() -> None:
    """Statements with a parameter, from `execute` to the fetched row."""
    con = fuselane.connect()
    con.execute("CREATE TABLE t AS SELECT range AS id, range * 2 AS v FROM range(1000000)")
    con.execute("CREATE TABLE log (id INTEGER)")

    def run(query: str, value: int) -> None:
        con.execute(query, [value]).fetchone()

    for query in ["SELECT ? + 1", "SELECT v FROM t WHERE id = ?", "INSERT INTO log VALUES (?)"]:
        times = [seconds(partial(run, query, n * 199)) for n in range(5000)]
        print(f"{statistics.median(times) * 1e6:5.0f} µs  {query}")


def cancel() -> None:
    """The longest time from SIGINT to KeyboardInterrupt, over signals at nine points of a run."""
    con = fuselane.connect()
    rows = f"SELECT range * 7919 % 10000019 AS k, 'name ' || range AS s FROM range({ROWS // 2})"
    con.execute(f"CREATE TABLE t AS {rows}")
    sent = 0.0

    def interrupt() -> None:
        nonlocal sent
        sent = time.perf_counter()
        os.kill(os.getpid(), signal.SIGINT)

    with tempfile.TemporaryDirectory() as folder:
        for query in [
            "SELECT count(DISTINCT s) FROM t",
            "SELECT count(*) FROM t a JOIN t b USING (s)",
            "FROM t ORDER BY s",
            "SELECT max(r) FROM (SELECT rank() OVER (ORDER BY k) AS r FROM t)",
            "CREATE OR REPLACE TABLE u AS FROM t",
            "DROP INDEX IF EXISTS by_k; CREATE INDEX by_k ON t (k)",
            "UPDATE t SET s = s || '.'",
            f"COPY t TO '{folder}/t.parquet'",
            f"COPY t TO '{folder}/t.csv'",
            f"CREATE OR REPLACE TABLE u AS FROM '{folder}/t.csv'",
        ]:
            whole, longest = seconds(partial(con.sql, query)), 0.0
            for tenth in range(1, 10):
                timer = threading.Timer(whole * tenth / 10, interrupt)
                try:
                    timer.start()
                    con.sql(query)
                    time.sleep(60)
                except KeyboardInterrupt:
                    longest = max(longest, time.perf_counter() - sent)
            print(f"{longest * 1e3:5.0f} ms of {whole * 1e3:5.0f}  {query}", flush=True)


def threads() -> None:
    """For a minute, eight threads move money and check every answer against their own books."""
    end = time.monotonic() + 60

    def work(path: str, thread: int) -> int:
        con, choices = fuselane.connect(path), random.Random(thread)
        books: dict[int, int] = {}
        rounds = 0
        while time.monotonic() < end:
            rounds, amount = rounds + 1, choices.randrange(10 ** choices.randrange(1, 12))
            books[rounds] = amount
            con.begin()
            con.execute("INSERT INTO moves VALUES (?, ?, ?)", [thread, rounds, amount])
            if len(books) > 200:
                old = choices.choice(list(books))
                con.execute("DELETE FROM moves WHERE thread = ? AND id = ?", [thread, old])
                amount -= books.pop(old)
            con.execute("UPDATE accounts SET balance = balance - ? WHERE id = ?", [amount, rounds])
            con.commit()
            own = "SELECT count(*), sum(amount) FROM moves WHERE thread = ?"
            assert con.sql(own, [thread]).fetchone() == (len(books), sum(books.values()))
            total = "SELECT (SELECT sum(balance) FROM accounts) + (SELECT sum(amount) FROM moves)"
            assert con.sql(total).fetchone() == (0,)
        return rounds

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(8) as pool:
        path = f"{folder}/bank.db"
        fuselane.connect(path).execute(
            "CREATE TABLE moves (thread INTEGER, id INTEGER, amount BIGINT);"
            "CREATE TABLE accounts AS SELECT range AS id, 0::BIGINT AS balance FROM range(50000)"
        )
        print("right rounds in each thread:", list(pool.map(partial(work, path), range(8))))


def memory() -> None:
    """Resident memory over 100,000 different queries. Some are forced to become machine code."""
    con = fuselane.connect()
    con.execute("CREATE TABLE t AS SELECT range AS a, range % 7 AS b FROM range(100)")
    for n in range(1, 100_001):
        backend = "llvm" if n % 100 == 0 else "cranelift" if n % 10 == 0 else "auto"
        query = f"SELECT sum(a * {n} % {n + 7}) AS c{n} FROM t WHERE b <> ?"
        con.execute(f"SET backend = '{backend}'")
        expected = sum(a * n % (n + 7) for a in range(100) if a % 7 != n % 7)
        assert con.execute(query, [n % 7]).fetchone() == (expected,)
        if n % 10_000 == 0:
            with open("/proc/self/statm") as sizes:
                resident = int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            print(f"{n:7} queries {resident / 1e6:6.1f} MB", flush=True)


if __name__ == "__main__":
    measures = [round_trip, latency, cancel, threads, memory]
    by_name = {measure.__name__.replace("_", "-"): measure for measure in measures}
    if len(sys.argv) != 2 or sys.argv[1] not in by_name:
        sys.exit(__doc__)
    by_name[sys.argv[1]]()
