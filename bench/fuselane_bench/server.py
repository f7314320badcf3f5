"""Times the server beside PostgreSQL: a large result, and lookups by key."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import psycopg

from .writes.postgres import started

ROWS = 1_000_000
LOOKUPS = 2000
ROUNDS = 3
TABLE = f"""
    CREATE TABLE t (id BIGINT PRIMARY KEY, n INT, price DECIMAL(9,2), day DATE, name TEXT);
    INSERT INTO t SELECT i, i % 1000, i % 99999 * 0.01, DATE '2020-01-01' + (i % 999)::INT,
        'name ' || i FROM generate_series(1, {ROWS}) s(i)"""


def cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(con: Any, process: int) -> tuple[list[float], object]:
    """The best of each figure in milliseconds, and the answers."""
    con.execute(TABLE)
    keys, rounds = [at * 7919 % ROWS + 1 for at in range(LOOKUPS)], []
    for _ in range(ROUNDS):
        rows = None
        start, used = time.perf_counter(), cpu_seconds(process)
        rows = con.execute("SELECT * FROM t").fetchall()
        fetched, used = time.perf_counter(), cpu_seconds(process) - used
        sql = "SELECT * FROM t WHERE id = %s"
        found = [con.execute(sql, [key], prepare=True).fetchall() for key in keys]
        rounds.append([fetched - start, used, (time.perf_counter() - fetched) / LOOKUPS])
    return [1000 * min(figure) for figure in zip(*rounds, strict=True)], (rows, found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fuselane", default="target/release/fuselane")
    parser.add_argument("--postgres", type=Path, default=Path("/usr/lib/postgresql/15/bin"))
    options = parser.parse_args()
    with started(options.postgres) as postgres:
        url = f"postgresql://postgres@127.0.0.1:{postgres.port}"
        with psycopg.connect(url, autocommit=True) as con:
            theirs, expected = measure(con, con.info.backend_pid)
    with tempfile.TemporaryDirectory() as folder:
        command = [options.fuselane, "serve", f"{folder}/bench.db", "--listen", "127.0.0.1:0"]
        environment = {**os.environ, "FUSELANE_PASSWORD": "bench"}
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as own:
            try:
                assert own.stderr
                url = own.stderr.readline().split()[-1]
                with psycopg.connect(url, password="bench", autocommit=True) as con:
                    ours, answers = measure(con, own.pid)
            finally:
                own.terminate()
    if answers != expected:
        raise SystemExit("the answers differ")
    print("| milliseconds | Fuselane | PostgreSQL | ratio |\n|---|--:|--:|--:|")
    names = ["a million rows", "the server's CPU time for them", "a prepared lookup by key"]
    for name, our, their in zip(names, ours, theirs, strict=True):
        print(f"| {name} | {our:.4g} | {their:.4g} | {their / our:.2f} |")


if __name__ == "__main__":
    main()
