"""Times changes, loads and cold queries on a database file beside DuckDB.
The status is 1 if an answer is not DuckDB's."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random

from . import engines
from .answers import Answer, Reference, difference
from .engines import LOAD_TIMEOUT, Engine, EngineError, Process, Run
from .environment import WORK, available_threads, build_fuselane, note, python_with
from .report import table
from .sql import quoted
from .workloads import WORKLOADS, Data, prepare

DAYS = 365
Row = list[str]


@dataclass(frozen=True)
class Bench:
    options: argparse.Namespace
    binary: Path
    engines: tuple[Engine, Engine]
    folder: Path

    def data(self, workload: str) -> Data:
        return prepare(WORKLOADS[workload], self.options.scale, self.binary, self.options.data)

    def path(self, engine: Engine) -> Path:
        return self.folder / f"{engine.name}.db"

    def megabytes(self, engine: Engine) -> float:
        return self.path(engine).stat().st_size / 1e6

    @contextmanager
    def opened(self, engine: Engine, fresh: bool = False) -> Iterator[Process]:
        path, is_peer = self.path(engine), engine.name == "duckdb"
        if fresh:
            for old in self.folder.glob(f"{path.name}*"):
                old.unlink()
        command = engine.command if is_peer else [*engine.command, str(path)]
        with closing(Process(Engine(engine.name, command, engine.threads))) as process:
            if is_peer:
                seconds(process, f"ATTACH {quoted(path)} AS target", "USE target")
            yield process


def seconds(process: Process, *statements: str) -> float:
    return sum(process.run(sql, LOAD_TIMEOUT, rows=False).seconds for sql in statements)


def ask(process: Process, sql: str) -> Run:
    return process.run(sql, LOAD_TIMEOUT, rows=True)


def require_equal(name: str, ours: Answer, theirs: Answer) -> None:
    wrong = difference(Reference("", theirs.kinds, len(theirs.rows), [theirs.rows]), ours)
    if wrong:
        sys.exit(f"error: the answer for {name} is wrong: {wrong}")


def compared(name: str, ours: float, theirs: float) -> Row:
    return [name, f"{ours:,.2f}", f"{theirs:,.2f}", f"{theirs / ours:.2f}"]


def loads(data: Data) -> list[str]:
    return [f"CREATE TABLE {name} AS FROM {quoted(path)}" for name, path in data.tables.items()]


def changes(bench: Bench) -> Iterator[Row]:
    """Each change is made several times, to other rows, and commits by itself."""
    rows = bench.options.rows
    values = (
        f"i, DATE '2024-01-01' + CAST(i // {rows // DAYS + 1} AS INTEGER), i * 7919 % 100003, "
        "i * 31 % 9973 / 100, 'note ' || (i * 2654435761 % 4294967291)"
    )
    spread = rows // 37
    kinds: dict[str, Callable[[int], str]] = {
        "select a row": lambda n: f"SELECT * FROM t WHERE id = {n * spread + 3}",
        "delete a row": lambda n: f"DELETE FROM t WHERE id = {n * spread}",
        "update a row": lambda n: f"UPDATE t SET amount = {n} WHERE id = {n * spread + 1}",
        "update its text": lambda n: f"UPDATE t SET note = 'new {n}' WHERE id = {n * spread + 2}",
        "insert a row": lambda n: f"INSERT INTO t VALUES ({rows + n}, '2025-01-01', 1, 2, 'x{n}')",
        "delete a day": lambda n: f"DELETE FROM t WHERE day = DATE '2024-01-01' + {n * 29}",
        "update 0.5%": lambda n: f"UPDATE t SET amount = amount + 1 WHERE account % 200 = {n}",
    }
    for key in ("", "PRIMARY KEY"):
        times, answers = [], []
        for engine in bench.engines:
            with bench.opened(engine, fresh=True) as process:
                columns = "day DATE, account INTEGER, amount DECIMAL(12, 2), note VARCHAR"
                seconds(process, f"CREATE TABLE t (id BIGINT {key}, {columns})")
                seconds(process, f"INSERT INTO t SELECT {values} FROM range({rows}) r(i)")
                seconds(process, "CHECKPOINT")
            with bench.opened(engine) as process:
                runs = ([seconds(process, sql(n)) for n in range(1, 10)] for sql in kinds.values())
                times.append([1000 * statistics.median(each) for each in runs])
                check = "SELECT count(*), sum(id), sum(amount), sum(length(note)) FROM t"
                answers.append(ask(process, check).answer)
        require_equal("the changes", *answers)
        for name, ours, theirs in zip(kinds, *times, strict=True):
            yield compared(f"{name}, {'with' if key else 'without'} a key: ms", ours, theirs)


def small_changes(count: int, scale: float) -> Iterator[str]:
    random, orders, customers = Random(1), int(6_000_000 * scale), int(150_000 * scale)
    for number in range(count):
        order, customer = random.randrange(orders) // 32 * 32 + 1, random.randrange(customers)
        copy = f"SELECT * REPLACE ({orders + 32 + number} AS {{0}}_orderkey) FROM {{1}}"
        yield random.choice(
            [
                f"DELETE FROM lineitem WHERE l_orderkey = {order} AND l_linenumber = 1",
                f"DELETE FROM orders WHERE o_orderkey = {order}",
                f"UPDATE lineitem SET l_discount = 0.02 WHERE l_orderkey = {order}",
                f"UPDATE orders SET o_comment = 'note {number}' WHERE o_orderkey = {order}",
                f"UPDATE customer SET c_acctbal = c_acctbal / 2 WHERE c_custkey = {customer}",
                f"INSERT INTO orders {copy.format('o', 'orders')} WHERE o_orderkey = {order}",
                f"INSERT INTO lineitem {copy.format('l', 'lineitem')} WHERE l_orderkey = {order}",
            ]
        )


def churn(bench: Bench) -> Iterator[Row]:
    """The second figure is Fuselane's own, after a fresh load."""
    data, ours = bench.data("tpch"), bench.engines[0]

    def measure() -> tuple[float, float]:
        with bench.opened(ours) as process:
            best = [min(seconds(process, sql) for _ in range(7)) for sql in data.queries.values()]
        return 1000 * statistics.geometric_mean(best), bench.megabytes(ours)

    with bench.opened(ours, fresh=True) as process:
        seconds(process, *loads(data))
    fresh = measure()
    with bench.opened(ours) as process:
        seconds(process, *small_changes(bench.options.changes, bench.options.scale))
    for unit, after, before in zip(("mean ms", "MB"), measure(), fresh, strict=True):
        yield compared(f"TPC-H after changes, against a fresh load: {unit}", after, before)


def load(bench: Bench) -> Iterator[Row]:
    tpch, text = bench.data("tpch"), bench.folder / "text.parquet"
    with bench.opened(bench.engines[1], fresh=True) as process:
        reviews = "SELECT ps_comment AS review, md5(ps_comment) AS digest, n, ps_partkey FROM"
        source = f"{quoted(tpch.tables['partsupp'])}, range(4) r(n) ORDER BY n, ps_partkey"
        seconds(process, f"COPY ({reviews} {source}) TO {quoted(text)}")
    scripts = {
        "TPC-H": loads(tpch),
        "logs": loads(bench.data("logs")),
        "text": [f"CREATE TABLE reviews AS FROM {quoted(text)}"],
        "TPC-H under 500 MB": ["SET memory_limit = '500MB'", *loads(tpch)],
    }
    for name, script in scripts.items():
        times = [list[float](), list[float]()]
        for _ in range(3):
            for engine, own in zip(bench.engines, times, strict=True):
                with bench.opened(engine, fresh=True) as process:
                    own.append(seconds(process, *script, "CHECKPOINT"))
        yield compared(f"load {name}: s", *map(statistics.median, times))
        yield compared(f"load {name}: MB", *map(bench.megabytes, bench.engines))


def cold(bench: Bench) -> Iterator[Row]:
    """The files are in the system's cache. Only the query is timed, and not the process's start."""
    data, times = bench.data("tpch"), [list[float](), list[float]()]
    for engine in bench.engines:
        with bench.opened(engine, fresh=True) as process:
            seconds(process, *loads(data), "CHECKPOINT")
    for name, sql in data.queries.items():
        answers = []
        for engine, own in zip(bench.engines, times, strict=True):
            runs = []
            for _ in range(2):
                with bench.opened(engine) as process:
                    runs.append(ask(process, sql))
            own.append(1000 * min(run.seconds for run in runs))
            answers.append(runs[0].answer)
        require_equal(name, *answers)
        yield compared(f"{name} in a new process: ms", times[0][-1], times[1][-1])
    yield compared("their geometric mean: ms", *map(statistics.geometric_mean, times))


def huge(bench: Bench) -> Iterator[Row]:
    rows = "SELECT CAST((a + b) % 100 AS TINYINT) AS n FROM range(1000000) r(a), range(3000) s(b)"
    times, answers = [], []
    for engine in bench.engines:
        with bench.opened(engine, fresh=True) as process:
            loading = seconds(process, f"CREATE TABLE t AS {rows}", "CHECKPOINT")
            total = ask(process, "SELECT count(*), sum(n) FROM t")
        times.append([loading, total.seconds])
        answers.append(total.answer)
    require_equal("the sum", *answers)
    for name, ours, theirs in zip(("load", "sum"), *times, strict=True):
        yield compared(f"{name} 3 billion rows: s", ours, theirs)


PARTS = {part.__name__: part for part in (changes, churn, load, cold, huge)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/store", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"of {', '.join(PARTS)} (default: all)")
    add("--rows", type=int, default=20_000_000, help="for changes (default: 20000000)")
    add("--changes", type=int, default=10_000, help="for churn (default: 10000)")
    add("--scale", type=float, default=1.0, help="for churn, load and cold (default: 1)")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    add("--data", type=Path, default=WORK, help="where data sets are kept (default: target/bench)")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    binary = options.fuselane or build_fuselane()
    ours = engines.fuselane("fuselane", binary, "auto", options.threads)
    peer = engines.peer(
        "duckdb", options.python or python_with("requirements.txt"), options.threads
    )
    rows = [["", "Fuselane", "DuckDB", "DuckDB / Fuselane"]]
    options.data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.data) as folder:
        for part in options.parts or PARTS:
            for row in PARTS[part](Bench(options, binary, (ours, peer), Path(folder))):
                note("  ".join(row))
                rows.append(row)
    print(table(rows))


if __name__ == "__main__":
    try:
        main()
    except (EngineError, OSError) as error:
        sys.exit(f"error: {error}")
