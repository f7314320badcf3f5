"""Runs a workload with many threads, and predicts its speed-up with a core for each.

The prediction lays each job's recorded tasks out on the cores, by their processor time. It leaves
memory bandwidth out, so it is an upper bound.
"""

import argparse
import json
import statistics
from contextlib import closing
from pathlib import Path

from . import engines
from .engines import LOAD_TIMEOUT, Process
from .environment import WORK, build_fuselane
from .report import table
from .workloads import WORKLOADS, prepare

REPEATS = 3
Figures = dict[str, float]


def record(process: Process, sql: str) -> Figures:
    """The figures of the repeat with the least work."""
    explain = f"EXPLAIN (ANALYZE, FORMAT JSON) {sql}"
    runs = [process.run(explain, LOAD_TIMEOUT, rows=True) for _ in range(1 + REPEATS)]
    reports: list[Figures] = [json.loads(run.answer.rows[0][0] or "") for run in runs]
    return min(reports, key=lambda report: report["work_ms"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/cores", description=__doc__)
    add = parser.add_argument
    add("--workload", choices=WORKLOADS, default="tpch", help="default: tpch")
    add("--scale", type=float, default=10, help="default: 10")
    add("--threads", type=int, nargs="+", default=[2, 16, 64], help="default: 2 16 64")
    add("--data", type=Path, default=WORK, help="where data sets are kept")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    options = parser.parse_args()
    binary, workload = options.fuselane or build_fuselane(), WORKLOADS[options.workload]
    data, runs, peaks = prepare(workload, options.scale, binary, options.data), {}, {}
    with closing(Process(engines.fuselane("fuselane", binary, "auto", 2))) as process:
        process.load(data.tables, workload.loaded)
        for threads in [1, *options.threads]:
            process.run(f"SET threads = {threads}", LOAD_TIMEOUT, rows=False)
            runs[threads] = {name: record(process, sql) for name, sql in data.queries.items()}
            peaks[threads] = process.peak_bytes()

    def speed_ups(threads: int) -> dict[str, float]:
        return {
            name: runs[1][name]["work_ms"] / figures["with_cores_ms"]
            for name, figures in runs[threads].items()
        }

    def total(threads: int, key: str) -> float:
        return sum(figures[key] for figures in runs[threads].values())

    rows = [["query", "ms with one thread", *(f"speed-up with {it}" for it in options.threads)]]
    for name in data.queries:
        cells = [f"{speed_ups(threads)[name]:.1f}" for threads in options.threads]
        rows.append([name, f"{runs[1][name]['work_ms']:.1f}", *cells])
    summary = [["threads", "work", "work for one thread", "peak GB so far", "predicted speed-up"]]
    for threads in options.threads:
        summary.append(
            [
                str(threads),
                f"{total(threads, 'work_ms') / total(1, 'work_ms'):.2f}",
                f"{total(threads, 'alone_ms') / total(threads, 'work_ms'):.1%}",
                f"{peaks[threads] / 1e9:.2f}",
                f"{statistics.geometric_mean(speed_ups(threads).values()):.1f}",
            ]
        )
    print(f"{table(rows)}\n\n{table(summary)}")


if __name__ == "__main__":
    main()
