"""Benchmarks of one topic each, beside DuckDB. The status is 1 if an answer is not DuckDB's."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from . import engines
from .answers import Answer, Reference, difference
from .engines import LOAD_TIMEOUT, Engine, EngineError, Process
from .environment import WORK, available_threads, build_fuselane, note, python_with
from .report import table
from .sql import quoted
from .workloads import WORKLOADS, prepare


@dataclass(frozen=True)
class Case:
    """Each run is a new process, so that nothing is compiled or allocated yet, unless `warm`."""

    name: str
    timed: list[str]
    setup: list[str] = field(default_factory=list)
    check: str | None = None
    """A query whose answer is compared, in place of that of the last timed statement."""
    warm: bool = False
    in_file: bool = False
    """Whether the tables go to a database file, durably."""


@dataclass(frozen=True)
class Inputs:
    options: argparse.Namespace
    fuselane: Path
    duckdb: Engine


def arithmetic(inputs: Inputs) -> Iterator[Case]:
    """One row with a huge `a` is enough to need the check, and leaves the bytes read the same."""
    rows = int(20_000_000 * inputs.options.scale)
    a, b = "i * 2654435761 % 8589934583", "i * 40503 % 536870909"
    huge = f"CASE WHEN i = 0 THEN 9223372036854775807 ELSE {a} END"
    variants = [
        ("BIGINT, proved safe", a, "BIGINT"),
        ("BIGINT, checked", huge, "BIGINT"),
        ("DOUBLE", a, "DOUBLE"),
    ]
    for formula in ("a + b", "a * b + b"):
        for name, first, sql_type in variants:
            columns = f"CAST({first} AS {sql_type}) AS a, CAST({b} AS {sql_type}) AS b"
            setup = [f"CREATE TABLE t AS SELECT {columns} FROM range({rows}) r(i)"]
            yield Case(f"`{formula}`, {name}", [f"SELECT max({formula}) FROM t"], setup, warm=True)


def joins(inputs: Inputs) -> Iterator[Case]:
    """Each table has ten rows, and joins an earlier one that is picked at random."""
    for count in inputs.options.tables:
        random, setup = Random(count), []
        for number in range(count):
            keys = random.sample(range(10), 10)
            rows = ", ".join(f"({row}, {key})" for row, key in enumerate(keys))
            setup.append(f"CREATE TABLE t{number} AS FROM (VALUES {rows}) v(id, other)")
        tables = ", ".join(f"t{number}" for number in random.sample(range(count), count))
        edges = " AND ".join(f"t{n}.other = t{random.randrange(n)}.id" for n in range(1, count))
        query = f"SELECT count(*), sum(t0.id * t{count - 1}.id) FROM {tables} WHERE {edges}"
        yield Case(f"{count:,} tables", [query], setup)


def load(inputs: Inputs) -> Iterator[Case]:
    """DuckDB writes the CSV files. Both engines find their dialect and types."""
    data = prepare(WORKLOADS["tpch"], inputs.options.scale, inputs.fuselane, inputs.options.data)
    as_csv = {name: path.with_suffix(".csv") for name, path in data.tables.items()}
    with closing(Process(inputs.duckdb)) as process:
        for name, path in as_csv.items():
            if not path.exists():
                copy = f"COPY (FROM {quoted(data.tables[name])}) TO {quoted(path)}"
                process.run(copy, LOAD_TIMEOUT, rows=False)
    check = (
        "SELECT count(*), sum(l_extendedprice), max(l_shipdate), sum(length(l_comment)), "
        "sum(o_custkey) FROM lineitem JOIN orders ON l_orderkey = o_orderkey"
    )
    for kind, files in (("Parquet", data.tables), ("CSV", as_csv)):
        timed = [f"CREATE TABLE {name} AS FROM {quoted(path)}" for name, path in files.items()]
        yield Case(f"{kind} to memory", timed, check=check)
        yield Case(f"{kind} to a file", timed, check=check, in_file=True)


TOPICS: dict[str, Callable[[Inputs], Iterator[Case]]] = {
    "arithmetic": arithmetic,
    "joins": joins,
    "load": load,
}


def run(engine: Engine, case: Case, options: argparse.Namespace) -> tuple[list[float], Answer]:
    """One time, or several if the case is warm."""
    with tempfile.TemporaryDirectory() as folder:
        setup, path = case.setup, Path(folder, "tables.db")
        if engine.name == "duckdb":
            attach = [f"ATTACH {quoted(path)} AS target", "USE target"] if case.in_file else []
            setup = ["SET max_expression_depth = 1000000", *attach, *setup]
        elif case.in_file:
            engine = Engine(engine.name, [*engine.command, str(path)], engine.threads)
        with closing(Process(engine)) as process:
            for sql in setup + case.timed * (3 * case.warm):
                process.run(sql, LOAD_TIMEOUT, rows=False)
            times = []
            for _ in range(options.repeats if case.warm else 1):
                runs = [process.run(sql, options.timeout, not case.check) for sql in case.timed]
                times.append(sum(each.seconds for each in runs))
            last = process.run(case.check, LOAD_TIMEOUT, rows=True) if case.check else runs[-1]
            return times, last.answer


def compare(case: Case, ours: Engine, inputs: Inputs) -> tuple[list[str], bool]:
    """The case's row of the report, and whether the answers agree."""
    options, times, their_times, wrong = inputs.options, list[float](), list[float](), None
    failure = None
    while len(times) < options.repeats:
        seconds, answer = run(ours, case, options)
        times += seconds
        if failure:
            continue
        try:
            seconds, expected = run(inputs.duckdb, case, options)
        except EngineError as error:
            failure = str(error).partition("\n")[0][:60]
            continue
        their_times += seconds
        wrong = wrong or difference(
            Reference("", expected.kinds, len(expected.rows), [expected.rows]), answer
        )
    median = statistics.median(times)
    if failure:
        return [case.name, f"{median * 1000:.1f}", failure, "-"], not wrong
    theirs = statistics.median(their_times)
    ratio = f"wrong: {wrong}" if wrong else f"{theirs / median:.2f}"
    return [case.name, f"{median * 1000:.1f}", f"{theirs * 1000:.1f}", ratio], not wrong


def main() -> int:
    def counts(text: str) -> list[int]:
        return [max(int(count), 2) for count in text.split(",")]

    parser = argparse.ArgumentParser(prog="bench/topic", description=__doc__)
    add = parser.add_argument
    add("topic", choices=TOPICS)
    add("--only", default="", help="run just the cases with this in their names")
    add("--scale", type=float, default=1.0, help="for arithmetic and load (default: 1)")
    add("--tables", type=counts, default="64,200,1000,5000", help="default: 64,200,1000,5000")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--repeats", type=int, default=3, help="runs, of which the median counts (default: 3)")
    add("--timeout", type=float, default=60.0, help="seconds for one statement (default: 60)")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    add("--data", type=Path, default=WORK, help="where data sets are kept (default: target/bench)")
    options = parser.parse_args()
    if min(options.repeats, options.threads) < 1:
        parser.error("--repeats and --threads must be at least 1")
    python = options.python or python_with("requirements.txt")
    binary = options.fuselane or build_fuselane()
    inputs = Inputs(options, binary, engines.peer("duckdb", python, options.threads))
    ours = engines.fuselane("fuselane", binary, "auto", options.threads)
    rows, agrees = [[options.topic, "Fuselane ms", "DuckDB ms", "DuckDB / Fuselane"]], True
    for case in TOPICS[options.topic](inputs):
        if options.only in case.name:
            row, is_right = compare(case, ours, inputs)
            note("  ".join(row))
            rows, agrees = [*rows, row], agrees and is_right
    print(table(rows))
    return int(not agrees)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (EngineError, OSError) as error:
        sys.exit(f"error: {error}")
