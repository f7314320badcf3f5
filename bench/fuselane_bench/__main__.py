"""The command line of the benchmark."""

import argparse
import json
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

from . import engines
from .chart import chart
from .engines import PEERS, EngineError
from .environment import WORK, available_threads, build_fuselane, python_with
from .measure import measure, references
from .report import report
from .workloads import WORKLOADS, prepare

ENGINES = ("fuselane", *PEERS)
BACKENDS = ("auto", "llvm", "cranelift", "interpreter")


def names(text: str) -> list[str]:
    return text.split(",")


def query_names(text: str) -> list[str]:
    return [f"q{int(name):02}" if name.isdigit() else name for name in names(text)]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench/run",
        description="Runs Fuselane and its peers in turn on the same data and threads, checks "
        "each answer against DuckDB's, and prints times and ratios. The status is 1 if Fuselane "
        "fails a query or gets one wrong.",
    )
    add = parser.add_argument
    add("--workload", choices=WORKLOADS, default="tpch", help="default: tpch")
    add("--scale", type=float, default=1.0, help="the scale factor (default: 1)")
    add("--engines", type=names, default=ENGINES, help=f"default: {','.join(ENGINES)}")
    add("--queries", type=query_names, help="such as 1,6,18 (default: all)")
    add("--backend", type=names, default=["auto"], help=f"one or more of {','.join(BACKENDS)}")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--repeats", type=int, default=3, help="runs after the first (default: 3)")
    add("--timeout", type=float, default=300.0, help="seconds for one run (default: 300)")
    add("--python", type=Path, help="a Python that has the peers, in place of installing them")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    add("--data", type=Path, default=WORK, help="where data sets are kept (default: target/bench)")
    add("--fresh-answers", action="store_true", help="ask DuckDB again, and replace its answers")
    add("--json", type=Path, help="also write every time to this file")
    add("--svg", type=Path, help="also draw each query's ratios")
    arguments = parser.parse_args()
    if arguments.svg and "fuselane" not in arguments.engines:
        parser.error("--svg needs fuselane among the engines")
    for given, known in ((arguments.engines, ENGINES), (arguments.backend, BACKENDS)):
        if unknown := sorted(set(given) - set(known)):
            parser.error(f"{unknown[0]} is not one of {', '.join(known)}")
    if min(arguments.repeats, arguments.threads) < 1:
        parser.error("--repeats and --threads must be at least 1")
    return arguments


def main(arguments: argparse.Namespace) -> int:
    workload, threads = WORKLOADS[arguments.workload], arguments.threads
    python = arguments.python or python_with("requirements.txt")
    binary = arguments.fuselane or build_fuselane()
    data = prepare(workload, arguments.scale, binary, arguments.data)
    if arguments.queries:
        if unknown := sorted(set(arguments.queries) - set(data.queries)):
            sys.exit(f"{arguments.workload} has no query {unknown[0]}")
        data = replace(data, queries={name: data.queries[name] for name in arguments.queries})
    expected = references(data, engines.peer("duckdb", python, threads), arguments.fresh_answers)

    contenders = []
    for name in arguments.engines:
        if name in PEERS:
            contenders.append(engines.peer(name, python, threads))
            continue
        for backend in arguments.backend:
            label = name if backend == "auto" else f"{name}-{backend}"
            contenders.append(engines.fuselane(label, binary, backend, threads))
    repeats, timeout = arguments.repeats, arguments.timeout
    results = [
        measure(engine, data, expected, loaded=workload.loaded, repeats=repeats, timeout=timeout)
        for engine in contenders
    ]

    title = f"{arguments.workload}, scale {arguments.scale:g}, {threads} threads, {repeats} repeats"
    print(report(title, results))
    if arguments.json:
        arguments.json.write_text(json.dumps([asdict(result) for result in results], indent=1))
    if arguments.svg:
        arguments.svg.write_text(chart(title, results))
    ours = [result for result in results if result.engine not in PEERS]
    return int(any(timing.problem for result in ours for timing in result.queries.values()))


if __name__ == "__main__":
    try:
        sys.exit(main(parse_arguments()))
    except (EngineError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
