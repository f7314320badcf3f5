"""Runs seeded random queries on Fuselane and on DuckDB, and prints each one that differs."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from . import engines
from .answers import Answer, Reference, difference
from .engines import Engine, EngineError, Process
from .environment import available_threads, build_fuselane, python_with
from .random_sql import RandomSql

QUERIES_PER_SEED = 100
MAX_ROWS = 100_000
SETTINGS = [
    "SET backend = 'interpreter'",
    "SET backend = 'cranelift'",
    "SET backend = 'llvm'",
    "SET backend = 'llvm'; SET simd = 'avx2'",
    "SET backend = 'cranelift'; SET simd = 'scalar'; SET threads = 1",
    "SET optimizer = 'off'",
]


class Session:
    """An engine with one seed's tables, which starts again after a crash."""

    def __init__(self, engine: Engine, tables: list[str], timeout: float) -> None:
        self.engine, self.tables, self.timeout = engine, tables, timeout
        self.process: Process | None = None

    def run(self, sql: str) -> Answer:
        if self.process is None or not self.process.is_alive():
            self.process = Process(self.engine)
            for statement in self.tables:
                self.process.run(statement, engines.LOAD_TIMEOUT, rows=False)
        return self.process.run(sql, self.timeout, rows=True).answer

    def close(self) -> None:
        if self.process:
            self.process.close()


def ask_duckdb(duckdb: Session, sql: str, ordered: bool) -> Reference | None:
    try:
        answer = duckdb.run(f"FROM ({sql}) LIMIT {MAX_ROWS}" if not ordered else sql)
    except EngineError:
        return None
    groups = [[row] for row in answer.rows] if ordered else [answer.rows]
    reference = Reference(sql, answer.kinds, len(answer.rows), groups)
    return reference if len(answer.rows) < MAX_ROWS else None


def problem(fuselane: Session, settings: str, reference: Reference) -> str | None:
    try:
        return difference(reference, fuselane.run(f"RESET ALL; {settings}; {reference.sql}"))
    except EngineError as error:
        return f"failed: {error}"


def run_seed(seed: int, ours: Engine, theirs: Engine, timeout: float) -> Counter[str]:
    generator, counts = RandomSql(seed), Counter[str]()
    tables = generator.tables()
    fuselane, duckdb = Session(ours, tables, timeout), Session(theirs, tables, timeout)
    for index in range(QUERIES_PER_SEED):
        reference = ask_duckdb(duckdb, *generator.query())
        if reference is None:
            counts["skipped"] += 1
            continue
        settings = SETTINGS[(seed + index) % len(SETTINGS)]
        found = problem(fuselane, settings, reference)
        counts["different" if found else "same"] += 1
        if found:
            print(f"-- seed {seed}: {found}\n{settings};\n{reference.sql};\n", flush=True)
    fuselane.close()
    duckdb.close()
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/fuzz", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="the first seed (default: 1)")
    add("--seeds", type=int, default=100, help=f"how many, of {QUERIES_PER_SEED} queries each")
    add("--tables", action="store_true", help="only print the SQL that makes --seed's tables")
    add("--timeout", type=float, default=20.0, help="seconds for one query (default: 20)")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    arguments = parser.parse_args()
    if arguments.tables:
        print(*RandomSql(arguments.seed).tables(), "", sep=";\n", end="")
        return 0
    threads = available_threads()
    theirs = engines.peer("duckdb", arguments.python or python_with("requirements.txt"), threads)
    ours = engines.fuselane("fuselane", arguments.fuselane or build_fuselane(), "auto", threads)
    counts = Counter[str]()
    for seed in range(arguments.seed, arguments.seed + arguments.seeds):
        counts += run_seed(seed, ours, theirs, arguments.timeout)
    print(
        f"-- {counts['same']} same, {counts['different']} different, "
        f"{counts['skipped']} too large or refused by DuckDB"
    )
    return int(counts["different"] > 0 or counts["same"] == 0)


if __name__ == "__main__":
    sys.exit(main())
