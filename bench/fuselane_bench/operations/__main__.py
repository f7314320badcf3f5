"""Times single operations beside DuckDB. The status is 1 if one fails or its answer differs."""

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import engines
from ..environment import ROOT, available_threads, build_fuselane, note, python_with
from . import functions, summary
from .case import Case
from .documents import document_jobs
from .runner import Outcome, Runner, Session
from .shapes import shapes
from .wrangling import jobs

Wanted = Callable[[str], bool]

SECTIONS: dict[str, Callable[[int, Wanted], Iterator[Case]]] = {
    "functions": functions.scalar_cases,
    "casts": functions.cast_cases,
    "aggregates": functions.aggregate_cases,
    "windows": functions.window_cases,
    "shapes": lambda rows, is_wanted: (case for case in shapes(rows) if is_wanted(case.name)),
    "wrangling": lambda rows, is_wanted: (case for case in jobs(rows) if is_wanted(case.name)),
    "json": lambda rows, is_wanted: (case for case in document_jobs(rows) if is_wanted(case.name)),
}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/operations", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    add("--only", type=re.compile, default="", help="a regular expression for the cases' names")
    add("--rows", type=int, default=3_000_000, help="default: 3000000")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--repeats", type=int, default=3, help="runs, of which the median counts (default: 3)")
    add("--timeout", type=float, default=60.0, help="seconds for one statement (default: 60)")
    add("--python", type=Path, help="a Python that has DuckDB, in place of installing it")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    add("--through-python", action="store_true", help="use the fuselane package of --python")
    add("--print", action="store_true", help="show the cases' SQL, and run nothing")
    add("--page", action="store_true", help="write the results into docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    if min(options.repeats, options.threads, options.rows // 10) < 1:
        parser.error("--repeats and --threads must be at least 1, and --rows at least 10")
    if options.page and (options.sections or options.only.pattern):
        parser.error("--page needs a run of every case")
    return options


def cases_of(section: str, rows: int, options: argparse.Namespace) -> Iterator[Case]:
    return SECTIONS[section](rows, lambda name: bool(options.only.search(name)))


def run_section(section: str, runner: Runner, options: argparse.Namespace) -> list[Outcome]:
    def run(case: Case, label: str = "") -> Outcome:
        outcome = runner.run(case)
        note("  ".join(summary.cells(outcome)) + label)
        return outcome

    smaller = cases_of(section, options.rows // 10, options) if section == "shapes" else ()
    before = {case.name: run(case, "(a tenth of the rows)") for case in smaller}
    outcomes = []
    for case in cases_of(section, options.rows, options):
        outcomes.append(outcome := run(case))
        if small := before.get(case.name):
            outcome.problem = outcome.problem or small.problem
            if small.ours and outcome.ours and not case.output_grows:
                outcome.growth = outcome.ours / small.ours
    return outcomes


def main() -> int:
    options = parse_options()
    sections = options.sections or list(SECTIONS)
    if options.print:
        setup: list[str] = []
        for case in (each for name in sections for each in cases_of(name, options.rows, options)):
            print(*(case.setup if case.setup != setup else []), case.query, sep=";\n", end=";\n")
            setup = case.setup
        return 0
    python = options.python or python_with("requirements.txt")
    if options.through_python:
        ours = engines.peer("fuselane", python, options.threads)
    else:
        binary = options.fuselane or build_fuselane()
        ours = engines.fuselane("fuselane", binary, "auto", options.threads)
    sessions = Session(ours), Session(engines.peer("duckdb", python, options.threads))
    runner = Runner(*sessions, options.repeats, options.timeout)
    try:
        results = {section: run_section(section, runner, options) for section in sections}
    finally:
        for session in sessions:
            session.close()
    print(summary.report(results))
    if options.page:
        page = ROOT / "docs" / "benchmarks.md"
        page.write_text(summary.into_page(page.read_text(), results, options.rows))
    return int(any(each.is_wrong for outcomes in results.values() for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
