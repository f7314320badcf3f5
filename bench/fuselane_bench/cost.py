"""The cost model's predicted time beside the measured time, for each query of a workload."""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from .environment import WORK, build_fuselane
from .workloads import WORKLOADS, prepare

Report = dict[str, Any]
REPEATS = 15


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/cost", description=__doc__)
    loaded = [name for name, workload in WORKLOADS.items() if workload.loaded]
    parser.add_argument("--workload", choices=loaded, default="tpch")
    parser.add_argument("--scale", type=float, default=10)
    parser.add_argument("--data", type=Path, default=WORK, help="where data sets are kept")
    parser.add_argument("--database", type=Path, help="a database that has the tables already")
    parser.add_argument("--fuselane", type=Path, help="the binary [default: build it]")
    parser.add_argument("--profile", type=Path, help="a machine profile [default: measure one]")
    parser.add_argument("--json", type=Path, help="write every report to this file")
    return parser.parse_args()


def analyze(command: list[str], setup: list[str], queries: dict[str, str]) -> list[list[Report]]:
    """For each query, the reports of its first run in one process, and of its repeats.

    The queries take turns, so that no slow moment of the machine has all of one's repeats.
    """
    explains = [f"EXPLAIN (ANALYZE, FORMAT JSON) {sql}" for sql in queries.values()] * (1 + REPEATS)
    script = "".join(f"{statement}\n;\n" for statement in setup + explains)
    output = subprocess.run(command, input=script, stdout=subprocess.PIPE, text=True, check=True)
    reports = [json.loads(line) for line in output.stdout.splitlines()]
    return [reports[index :: len(queries)] for index in range(len(queries))]


def ratio(report: Report) -> float:
    return float(report["predicted_ms"] / report["execute_ms"])


def summary(name: str, reports: list[Report]) -> str:
    errors = [max(ratio(report), 1 / ratio(report)) for report in reports]
    within = sum(error <= 2 for error in errors)
    return (
        f"{name}: {within} of {len(errors)} within a factor of 2; "
        f"the median factor is {statistics.median(errors):.2f} and the worst {max(errors):.2f}"
    )


def print_table(names: list[str], runs: list[list[Report]]) -> None:
    firsts = [reports[0] for reports in runs]
    medians = [
        sorted(reports[1:], key=lambda it: it["execute_ms"])[REPEATS // 2] for reports in runs
    ]
    # The bound is the best of several timings, and a shared machine's bandwidth swings.
    bests = [max(report["roofline_fraction"] for report in reports[1:]) for reports in runs]
    print(
        "| query | measured ms | predicted ms | ratio | first run | modelled MB "
        "| of the bound | at best |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|---:|")
    for name, first, report, best in zip(names, firsts, medians, bests, strict=True):
        print(
            f"| {name} | {report['execute_ms']:.1f} | {report['predicted_ms']:.1f} "
            f"| {ratio(report):.2f} | {ratio(first):.2f} | {report['modelled_bytes'] / 1e6:.0f} "
            f"| {report['roofline_fraction']:.0%} | {best:.0%} |"
        )
    planning = statistics.median(report["machine_plan_ms"] for report in medians)
    print(f"\n{summary('repeats', medians)}\n{summary('first runs', firsts)}")
    print(f"machine-level planning: {planning:.2f} ms for the median query")
    print(f"the bound: {firsts[0]['machine']['bytes_per_second'] / 1e9:.1f} GB/s")


def main() -> None:
    arguments = parse_arguments()
    fuselane = arguments.fuselane or build_fuselane()
    data = prepare(WORKLOADS[arguments.workload], arguments.scale, fuselane, arguments.data)
    command, setup = [str(fuselane)], []
    if arguments.database:
        command += [str(arguments.database), "--read-only"]
    else:
        for name, path in data.tables.items():
            quoted = str(path).replace("'", "''")
            setup.append(f"CREATE TABLE {name} AS FROM '{quoted}'")
    with tempfile.TemporaryDirectory() as folder:
        profile = arguments.profile or Path(folder) / "machine.txt"
        if not arguments.profile:
            calibrate = [fuselane, "calibrate", "--output", profile]
            subprocess.run(calibrate, stdout=subprocess.DEVNULL, check=True)
        os.environ["FUSELANE_MACHINE"] = str(profile)
        runs = analyze(command, setup, data.queries)
    print_table(list(data.queries), runs)
    if arguments.json:
        arguments.json.write_text(json.dumps(dict(zip(data.queries, runs, strict=True))))


if __name__ == "__main__":
    main()
