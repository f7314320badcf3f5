"""Times upserts and MERGEs of a batch into a large table, in Fuselane and in DuckDB.

Half of each batch corrects rows from all over the table, and half is new. Every round has a batch
of its own and commits, and the two engines' tables must agree at the end.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from .. import engines
from ..engines import LOAD_TIMEOUT, Process
from ..environment import available_threads, build_fuselane, python_with
from ..sql import quoted

COLUMNS = "id BIGINT{key}, customer INTEGER, amount DECIMAL(12,2), state VARCHAR"
SET = "SET amount = {source}.amount, state = {source}.state"
MERGE = (
    f"MERGE INTO t USING batch b ON t.id = b.id WHEN MATCHED THEN UPDATE {SET.format(source='b')} "
    "WHEN NOT MATCHED THEN INSERT VALUES (b.id, b.customer, b.amount, b.state)"
)
UPSERT = "INSERT INTO t SELECT * FROM batch ON CONFLICT (id) DO"
# Each with whether the table has a primary key.
CASES = {
    "upsert": (True, f"{UPSERT} UPDATE {SET.format(source='excluded')}"),
    "ignore": (True, f"{UPSERT} NOTHING"),
    "replace": (True, "INSERT OR REPLACE INTO t SELECT * FROM batch"),
    "merge": (True, MERGE),
    "merge-keyless": (False, MERGE),
}
DIGEST = "SELECT count(*)::VARCHAR, sum(amount)::VARCHAR, sum(length(state))::VARCHAR FROM t"


def rows_sql(count: int, key: str, round_number: int) -> str:
    """`key` is an expression of the row's number `i`."""
    amount = f"((i * 37 + {round_number}) % 100000 * 0.01)::DECIMAL(12,2)"
    state = f"CASE WHEN (i + {round_number}) % 3 = 0 THEN 'shipped' ELSE 'placed' END"
    return (
        f"SELECT ({key})::BIGINT AS id, (i * 7919 % 500000)::INTEGER AS customer, "
        f"{amount} AS amount, {state} AS state FROM range({count}) AS r (i)"
    )


def time_cases(process: Process, has_key: bool, options: argparse.Namespace) -> dict[str, float]:
    def run(sql: str) -> float:
        return process.run(sql, LOAD_TIMEOUT, rows=False).seconds

    rows, half = options.rows, max(options.batch // 2, 1)
    run(f"CREATE TABLE t ({COLUMNS.format(key=' PRIMARY KEY' if has_key else '')})")
    run(f"INSERT INTO t {rows_sql(rows, 'i * 3', 0)}")
    medians, number = {}, 0
    for name in (name for name in options.cases if CASES[name][0] == has_key):
        seconds = []
        for _ in range(options.rounds):
            number += 1
            old = f"(i * {rows // half} + {number}) % {rows}"
            key = (
                f"3 * CASE WHEN i < {half} THEN {old} ELSE {rows + number * options.batch} + i END"
            )
            run(f"CREATE OR REPLACE TEMP TABLE batch AS {rows_sql(options.batch, key, number)}")
            seconds.append(run(CASES[name][1]))
        medians[name] = statistics.median(seconds)
    return medians


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/upserts", description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=20_000_000, help="in the table (default: 20000000)")
    add("--batch", type=int, default=100_000, help="rows in each statement (default: 100000)")
    add("--rounds", type=int, default=5, help="of which the median counts (default: 5)")
    add("--cases", nargs="+", choices=list(CASES), default=list(CASES), help="default: all")
    add("--file", action="store_true", help="keep the table in a file, and not in memory")
    add("--threads", type=int, default=available_threads(), help="default: all")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    options = parser.parse_args()
    both = [
        engines.fuselane("fuselane", options.fuselane or build_fuselane(), "auto", options.threads),
        engines.peer("duckdb", options.python or python_with("requirements.txt"), options.threads),
    ]
    print("| statement | Fuselane, ms | DuckDB, ms | ratio |\n|---|---:|---:|---:|")
    for has_key in sorted({CASES[name][0] for name in options.cases}, reverse=True):
        times, digests = [], []
        for engine in both:
            with tempfile.TemporaryDirectory() as folder:
                process = Process(engine)
                if options.file:
                    for sql in (f"ATTACH {quoted(Path(folder) / 'kept.db')} AS kept", "USE kept"):
                        process.run(sql, LOAD_TIMEOUT, rows=False)
                times.append(time_cases(process, has_key, options))
                digests.append(process.run(DIGEST, LOAD_TIMEOUT, rows=True).answer.rows)
                process.close()
        if digests[0] != digests[1]:
            print(f"the tables differ: {digests}", file=sys.stderr)
            return 1
        for name, ours in times[0].items():
            theirs = times[1][name]
            print(
                f"| {name} | {ours * 1e3:.1f} | {theirs * 1e3:.1f} | {theirs / ours:.1f} |",
                flush=True,
            )
    return 0


if __name__ == "__main__":
    sys.exit(main())
