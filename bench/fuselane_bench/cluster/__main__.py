"""Runs queries on Ray nodes of this machine, and checks each answer against one Fuselane process.

`speed` times TPC-H on Parquet beside that process, Daft on Ray and local Spark, with equal cores.
`filters` counts the bytes that are shuffled with and without join filters. The other parts use
three nodes: `tpch`, `tpcds` and `random` as they are, `kills` while nodes are killed, and `store`
with object stores that are smaller than a shuffle.
"""

import argparse
import json
import re
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import engines, scripts
from ..answers import Reference, difference, make_reference
from ..engines import LOAD_TIMEOUT, Engine, EngineError, Process
from ..environment import WORK, available_threads, build_fuselane, note
from ..fuzz import OVERFLOWS, compare
from ..workloads import WORKLOADS, Data, prepare

UNITS = {"B": 1.0, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
STORE_BYTES = 2 << 30
# The least that Ray allows.
SMALL_STORE_BYTES = 80 << 20
QUERIES_PER_SEED = 50
SHUFFLES_ALL = """
    SELECT count(*), sum(n), max(comment) FROM (
        SELECT l_partkey, l_shipdate, count(*) AS n, max(l_comment) AS comment
        FROM lineitem GROUP BY ALL)"""


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.wrong = options, 0
        self.references: dict[str, Reference] = {}

    def data(self, workload: str, scale: float) -> Data:
        binary = self.options.fuselane or build_fuselane()
        return prepare(WORKLOADS[workload], scale, binary, self.options.data)

    def alone(self) -> Engine:
        return engines.peer("fuselane", self.options.python, self.options.threads)

    def on_nodes(self, name: str, nodes: int, **more: float) -> Engine:
        options = {"nodes": nodes, "cpus": 1, "store_bytes": STORE_BYTES, **more}
        module = "fuselane_bench.cluster.peers"
        return Engine(name, [str(self.options.python), "-m", module, name, json.dumps(options)], 1)

    @contextmanager
    def started(self, engine: Engine, data: Data | None) -> Iterator[Process]:
        process = Process(engine)
        try:
            process.load(data.tables if data else {}, loaded=False)
            yield process
        finally:
            process.close()

    def learn_answers(self, data: Data) -> None:
        unknown = [sql for sql in data.queries.values() if sql not in self.references]
        with self.started(self.alone(), data) as process:
            for sql in unknown:
                self.references[sql] = make_reference(
                    sql, lambda sql: process.run(sql, LOAD_TIMEOUT, rows=True).answer
                )

    def times(self, process: Process, data: Data, rounds: int) -> dict[str, float]:
        """The least seconds of each query that gives the right answer."""
        found = {}
        for name, sql in data.queries.items():
            try:
                runs = [process.run(sql, self.options.timeout, rows=True) for _ in range(rounds)]
                problem = difference(self.references[sql], runs[-1].answer)
            except EngineError as error:
                problem = str(error)
            if problem is None:
                found[name] = min(run.seconds for run in runs)
            else:
                note(f"{process.engine.name}, {name}: {problem[:300]}")
                self.wrong += process.engine.name == "fuselane"
        return found

    def check(self, title: str, data: Data, **more: float) -> None:
        self.learn_answers(data)
        with self.started(self.on_nodes("fuselane", 3, **more), data) as process:
            right = self.times(process, data, 1)
            [[killed]] = process.run("SELECT ${KILLED}", LOAD_TIMEOUT, rows=True).answer.rows
        seconds = sum(right.values())
        print(
            f"{title}: {len(right)} of {len(data.queries)} answers match, in {seconds:.0f} s, "
            f"with {killed} nodes killed",
            flush=True,
        )

    def speed(self) -> None:
        data, cores = self.data("tpch", self.options.scale), self.options.threads
        self.learn_answers(data)
        all_engines = {"one process": self.alone(), "Ray": self.on_nodes("fuselane", cores)}
        all_engines |= {name: self.on_nodes(name, cores) for name in self.options.peers}
        columns = {}
        for title, engine in all_engines.items():
            with self.started(engine, data) as process:
                # This starts the workers, and warms what every query needs.
                process.run(data.queries["q06"], LOAD_TIMEOUT, rows=False)
                columns[title] = self.times(process, data, self.options.rounds)
            note(f"{title}: {sum(columns[title].values()):.1f} s")
        print(f"| seconds | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
        for name in data.queries:
            cells = (f"{it[name]:.2f}" if name in it else "" for it in columns.values())
            print(f"| {name} | {' | '.join(cells)} |")
        ours = columns["Ray"]
        means = (
            statistics.geometric_mean(it[name] / ours[name] for name in it if name in ours)
            for it in columns.values()
        )
        print(f"| mean ratio to Fuselane on Ray | {' | '.join(f'{it:.2f}' for it in means)} |")

    def filters(self) -> None:
        data = self.data("tpch", self.options.scale)
        print("| MB shuffled | with filters | without |\n|---|--:|--:|")
        totals = [0.0, 0.0]
        with self.started(self.on_nodes("fuselane", 3), data) as process:
            for name, sql in data.queries.items():
                both = [shuffled_bytes(process, sql, it) / 1e6 for it in ("auto", "none")]
                totals = [total + more for total, more in zip(totals, both, strict=True)]
                if both[1] > 1.05 * both[0]:
                    print(f"| {name} | {both[0]:.1f} | {both[1]:.1f} |", flush=True)
        print(f"| all queries | {totals[0]:.0f} | {totals[1]:.0f} |")

    def tpch(self) -> None:
        self.check("TPC-H", self.data("tpch", self.options.scale))

    def tpcds(self) -> None:
        self.check("TPC-DS", self.data("tpcds", 1))

    def kills(self) -> None:
        self.check("TPC-H", self.data("tpch", self.options.scale), kill_seconds=6)

    def store(self) -> None:
        data = self.data("tpch", self.options.scale)
        data = Data(data.folder, data.tables, {**data.queries, "all": SHUFFLES_ALL})
        self.check("TPC-H and a large grouping", data, store_bytes=SMALL_STORE_BYTES)

    def random(self) -> None:
        """Every table is a file of small row groups, and tasks are small enough to share them."""
        seeds, same = range(-(-self.options.queries // QUERIES_PER_SEED)), 0
        with (
            self.started(self.alone(), None) as alone,
            self.started(self.on_nodes("fuselane", 3, task_bytes=16_000), None) as nodes,
            tempfile.TemporaryDirectory() as folder,
        ):
            for seed in seeds:
                steps = scripts.of_language(4 * seed + 1, 3000, QUERIES_PER_SEED).steps
                for process in (alone, nodes):
                    run(process, f"CREATE SCHEMA s{seed}; USE s{seed}")
                for step in (step for step in steps if step.kind == "change"):
                    run(alone, step.sql)
                for [table] in alone.run("SHOW TABLES", LOAD_TIMEOUT, rows=True).answer.rows:
                    file = f"'{folder}/{seed}-{table}.parquet'"
                    run(alone, f"COPY {table} TO {file} (ROW_GROUP_SIZE 200); DROP TABLE {table}")
                    for process in (alone, nodes):
                        run(process, f"CREATE VIEW {table} AS FROM {file}")
                for step in (step for step in steps if step.kind == "query"):
                    same += self.agree(alone, nodes, step)
        print(f"random queries: {same} match, and {self.wrong} do not", flush=True)

    def agree(self, alone: Process, nodes: Process, step: scripts.Step) -> bool:
        try:
            expected, answer = (
                it.run(step.sql, self.options.timeout, rows=True).answer for it in (alone, nodes)
            )
            problem = compare(expected, answer, step.ordered)
        except EngineError as error:
            # Which rows an expression sees, and so whether it overflows, depends on the plan.
            if any(words in str(error) for words in OVERFLOWS):
                return False
            problem = str(error)
        if problem:
            note(f"{step.sql}\n{problem[:300]}")
            self.wrong += 1
        return not problem


def run(process: Process, sql: str) -> None:
    process.run(sql, LOAD_TIMEOUT, rows=False)


def shuffled_bytes(process: Process, sql: str, filters: str) -> float:
    script = f"SET join_filter = '{filters}'; EXPLAIN ANALYZE {sql}"
    [[report]] = process.run(script, LOAD_TIMEOUT, rows=True).answer.rows
    [(number, unit)] = re.findall(r"the stages shuffled ([\d.]+) (\w+)", report or "")
    return float(number) * UNITS[unit]


PARTS: dict[str, Callable[[Bench], None]] = {
    "speed": Bench.speed,
    "filters": Bench.filters,
    "tpch": Bench.tpch,
    "tpcds": Bench.tpcds,
    "random": Bench.random,
    "kills": Bench.kills,
    "store": Bench.store,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/cluster", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="+", choices=list(PARTS))
    add("--python", type=Path, required=True, help="has fuselane and requirements-cluster.txt")
    add("--scale", type=float, default=10, help="of TPC-H (default: 10)")
    add("--peers", nargs="*", choices=["daft", "spark"], default=["daft", "spark"])
    add("--rounds", type=int, default=1, help="of which the least time counts (default: 1)")
    add("--queries", type=int, default=2000, help="how many random ones (default: 2000)")
    add("--threads", type=int, default=available_threads(), help="default: all")
    add("--timeout", type=float, default=600, help="seconds for a query (default: 600)")
    add("--data", type=Path, default=WORK, help="the folder for generated data")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    options = parser.parse_args()
    bench = Bench(options)
    for part in options.parts:
        PARTS[part](bench)
    return int(bench.wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
