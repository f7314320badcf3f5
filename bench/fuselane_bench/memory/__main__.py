"""Times six jobs beside DuckDB under ever lower memory limits, down to a tenth of their input.
The status is 1 if Fuselane fails, or an answer differs."""

import argparse
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean

from ..environment import WORK, available_threads, build_fuselane, note, python_with
from .chart import Results, chart
from .jobs import ROW_BYTES, data_script, jobs
from .runs import Engines, Run

MB = 1_000_000


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/memory", description=__doc__)
    add = parser.add_argument
    add("jobs", nargs="*", help=f"of {', '.join(jobs(0, Path()))} (default: all)")
    add("--rows", type=int, default=10_000_000, help="default: 10000000")
    add("--limits", type=int, nargs="+", help="in MB (default: six, each half of the one before)")
    add("--tpch", type=Path, help="a folder of bench/run's TPC-H data, to run its queries instead")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--timeout", type=float, default=300.0, help="seconds for one run (default: 300)")
    add("--alone", action="store_true", help="leave DuckDB out")
    add("--chart", type=Path, help="where to write an SVG chart")
    add("--work", type=Path, default=WORK / "memory", help="a folder for data and temporary files")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    return parser.parse_args()


def scripts(engines: Engines, options: argparse.Namespace) -> dict[str, str]:
    if options.tpch:
        tables = sorted(options.tpch.glob("*.parquet"))
        views = "".join(f"CREATE TEMP VIEW {path.stem} AS FROM '{path}'; " for path in tables)
        queries = sorted(options.tpch.glob("queries/*.sql"))
        return {path.stem: views + path.read_text() for path in queries}
    path = options.work / f"visits-{options.rows}.parquet"
    if not path.exists():
        note(f"Generating {path}")
        made = engines.duckdb(Path(":memory:"), data_script(options.rows, path))
        if made.seconds is None:
            sys.exit(made.answer)
    return jobs(options.rows, path)


def run_both(
    engines: Engines, sql: str, limit: int, options: argparse.Namespace
) -> tuple[Run, Run]:
    with tempfile.TemporaryDirectory(dir=options.work) as name:
        settings = f"SET memory_limit = '{limit}MB'; SET threads = {options.threads}; "
        sql = f"{settings}SET temp_directory = '{name}'; {sql}"
        ours = engines.ours(Path(name, "ours.db"), sql)
        if options.alone:
            return ours, Run(None, 0, "")
        return ours, engines.duckdb(Path(name, "theirs.db"), sql)


def cells(ours: Run, theirs: Run) -> list[str]:
    seconds = [f"{run.seconds:.2f}" if run.seconds else "fails" for run in (ours, theirs)]
    ratio = f"{theirs.seconds / ours.seconds:.1f}" if ours.seconds and theirs.seconds else ""
    return [*seconds, ratio, *(f"{run.own_bytes / MB:.0f}" for run in (ours, theirs))]


def summarize(results: Results) -> None:
    for limit in next(iter(results.values())):
        pairs = [runs[limit] for runs in results.values()]
        ratios = [b.seconds / a.seconds for a, b in pairs if a.seconds and b.seconds]
        beyond = max(ours.own_bytes for ours, _ in pairs) / MB - 1.25 * limit
        line = f"{limit} MB: own memory at most 1.25 times the limit {beyond:+.0f} MB"
        if ratios:
            line += f"; ratio {geometric_mean(ratios):.1f} on {len(ratios)} that both finish"
            line += f", and at least {min(ratios):.1f}"
        print(line)
    steps = [
        (lower.seconds / higher.seconds, job, limit)
        for job, runs in results.items()
        for (_, (higher, _)), (limit, (lower, _)) in pairwise(runs.items())
        if lower.seconds and higher.seconds
    ]
    if steps:
        print("The steepest step is {:.2f} times, for {} down to {} MB.".format(*max(steps)))


def main() -> int:
    options = parse_options()
    options.work.mkdir(parents=True, exist_ok=True)
    python = options.python or python_with("requirements.txt")
    engines = Engines(options.fuselane or build_fuselane(), python, options.timeout)
    tenth = max(options.rows * ROW_BYTES // 10 // MB, 1)
    usual = [300] if options.tpch else [tenth << doubling for doubling in range(5, -1, -1)]
    results: Results = {}
    has_failed = False
    print("| job | limit MB | Fuselane s | DuckDB s | ratio | Fuselane MB | DuckDB MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for job, sql in scripts(engines, options).items():
        for limit in (options.limits or usual) if job in (options.jobs or [job]) else []:
            ours, theirs = run_both(engines, sql, limit, options)
            runs = results.setdefault(job, {})
            runs[limit] = ours, theirs
            print(f"| {' | '.join([job, str(limit), *cells(ours, theirs)])} |", flush=True)
            # The engines print TPC-H's quotients differently, and bench/run compares those.
            expected = (
                theirs if theirs.seconds and not options.tpch else next(iter(runs.values()))[0]
            )
            if ours.seconds is None or ours.answer != expected.answer:
                note(f"{job}: {ours.answer[:200]}\nexpected: {expected.answer[:200]}")
                has_failed = True
    if not results:
        sys.exit("There is no such job.")
    print()
    summarize(results)
    if options.chart:
        options.chart.write_text(chart(results))
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
