"""Runs files of DuckDB's SQL tests, each in a process of its own, and counts the right queries.

NULLs sort last, as in DuckDB. Statements that only tune or check DuckDB's engine are skipped.
Crashes, internal errors and statements that do not end always make the run fail.
"""

import argparse
import contextlib
import os
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from .answers import Answer
from .engines import Engine, EngineError, Process, fuselane
from .environment import TARGET
from .suite_files import Record, is_right, records, values_of

TUNING = re.compile(
    r"\s*(pragma|set)\s+(threads|debug_\w+|verify_\w+|(en|dis)able_(optimizer|verification))\b",
    re.IGNORECASE,
)
WRONG = "another answer"
ACCEPTED = "no error, where DuckDB has one"
SHOWN_VALUES = 24


@dataclass(frozen=True)
class Failure:
    record: Record
    cause: str
    detail: str
    is_fault: bool = False


@dataclass
class Outcome:
    queries: int = 0
    right: int = 0
    failures: list[Failure] = field(default_factory=list)


def cause_of(error: str) -> str:
    """An error's first line, without its place and the values that it quotes."""
    line = re.sub(r" \(line \d+, column \d+\)|[;:] (did you mean|it takes).*", "", error)
    line = line.partition("\n")[0]
    if not line.startswith(("syntax error", "function", "table function", "type")):
        line = re.sub(r"\"[^\"]*\"|'[^']*'", "…", line)
    return line[:100]


def run_file(path: Path, engine: Engine, settings: list[str], timeout: float) -> Outcome:
    outcome = Outcome()
    labelled: dict[str, list[str]] = {}
    # What a failed statement should have made is missing from then on.
    first_refusal = None
    with contextlib.closing(Process(engine)) as process:
        for setting in settings:
            process.run(f"SET {setting}", timeout, rows=False)
        for record in records(path.read_text()):
            is_query = record.kind == "query"
            outcome.queries += is_query
            if TUNING.match(record.sql) or not process.is_alive():
                continue
            try:
                run = process.run(record.sql, timeout, rows=is_query)
            except EngineError as error:
                message = str(error)
                is_fault = not process.is_alive() or message.startswith("internal error")
                if is_fault or record.kind in ("query", "ok"):
                    cause = cause_of(message)
                    if first_refusal and re.search("(does not|already) exist", message):
                        cause = first_refusal
                    elif not is_query:
                        first_refusal = first_refusal or cause
                    outcome.failures.append(Failure(record, cause, message, is_fault))
                continue
            # DuckDB answers a change with the number of its rows.
            answer = run.answer if run.answer.kinds else Answer(["exact"], [[str(run.changed)]])
            if record.kind == "error":
                outcome.failures.append(Failure(record, ACCEPTED, ACCEPTED))
            elif is_query and is_right(record, answer, labelled):
                outcome.right += 1
            elif is_query:
                wanted = " | ".join("\t".join(record.expected).split("\t")[:SHOWN_VALUES])
                found = " | ".join(values_of(answer, record.sort)[:SHOWN_VALUES])
                cause = f"{WRONG}, after: {first_refusal}" if first_refusal else WRONG
                detail = f"expected: {wanted}\n  actual: {found}"
                outcome.failures.append(Failure(record, cause, detail))
    return outcome


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/suite", description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", help="files or folders, also within $FUSELANE_TEST_DATA/duckdb-sql")
    add("--binary", type=Path, default=TARGET / "debug" / "fuselane")
    add("--failures", action="store_true", help="show each failure, with its SQL")
    add("--accepted", action="store_true", help="also show what should have failed and did not")
    add("--causes", action="store_true", help="count the failed queries by cause")
    add("--files", action="store_true", help="count the failed queries by file")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a further setting")
    add("--at-least", type=int, default=0, metavar="N", help="fail with fewer right queries")
    add("--timeout", type=float, default=120, help="seconds for each statement")
    return parser.parse_args()


def main() -> int:
    options = arguments()
    data = os.environ.get("FUSELANE_TEST_DATA")
    if not data and not options.paths:
        print("skipped: FUSELANE_TEST_DATA is not set")
        return 0
    root = Path(data or ".", "duckdb-sql").resolve()
    paths = [Path(path) if Path(path).exists() else root / path for path in options.paths] or [root]
    files = [
        file.resolve()
        for path in paths
        for file in (sorted(path.rglob("*.test")) if path.is_dir() else [path])
    ]
    engine = fuselane("fuselane", options.binary.resolve(), "auto", 2)
    settings = ["default_null_order = nulls_last", *options.set]
    queries = right = faults = 0
    counts: Counter[str] = Counter()
    for file in files:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            outcome = run_file(file, engine, settings, options.timeout)
        queries, right = queries + outcome.queries, right + outcome.right
        name = str(file).removeprefix(f"{root}/")
        for failure in outcome.failures:
            faults += failure.is_fault
            is_shown = options.accepted if failure.cause == ACCEPTED else options.failures
            if is_shown or failure.is_fault:
                record = failure.record
                print(f"{name}:{record.line}: {record.kind}\n{record.sql}\n{failure.detail}\n")
            if failure.record.kind == "query":
                counts.update([failure.cause] * options.causes + [name] * options.files)
    for what, count in counts.most_common():
        print(f"{count:5} {what}")
    print(f"{right} of {queries} queries are right ({right / max(queries, 1):.1%})")
    if faults:
        print(f"{faults} statements crashed, had an internal error or did not end")
    if right < options.at_least:
        print(f"at least {options.at_least} must be right")
    return int(faults > 0 or right < options.at_least)


if __name__ == "__main__":
    sys.exit(main())
