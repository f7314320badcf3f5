"""Makes seeded random changes in Fuselane and in PostgreSQL, and prints where they differ."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from .. import engines
from ..engines import EngineError, Process, Run
from ..environment import build_fuselane
from .postgres import Outcome, Postgres, started
from .statements import TABLES, Change, Generator

TIMEOUT = 120.0
CONTENTS = " UNION ALL ".join(f"SELECT '{table}', * FROM {table}" for table in TABLES)
# A duplicate key, a row that is changed twice, and a foreign key that is checked between cascades.
ROW_BY_ROW = {"23505", "21000", "23503"}
OUR_REFUSALS = ("violates", "constraint", "twice")
BACKENDS = ["interpreter", "cranelift", "auto"]


def lines(run: Run) -> list[str]:
    rows = run.answer.rows
    return sorted("|".join("NULL" if cell is None else str(cell) for cell in row) for row in rows)


def verdict(ours: Process, change: Change, theirs: Outcome, contents: Outcome) -> str:
    """Leaves Fuselane's transaction open, so that the caller can follow PostgreSQL."""
    try:
        run = ours.run(change.sql, TIMEOUT, rows=True)
    except EngineError as error:
        if theirs.succeeded or not any(word in str(error) for word in OUR_REFUSALS):
            return f"different: failed: {error}"
        outcome = "both refused"
    else:
        if not theirs.succeeded:
            is_known = change.depends_on_order and theirs.state in ROW_BY_ROW
            return "refused only row by row" if is_known else f"different: no error {theirs.state}"
        if (run.changed, lines(run)) != (theirs.changed, sorted(theirs.rows)):
            return (
                f"different: changed {run.changed} rows, not {theirs.changed}, or returned others"
            )
        outcome = "same"
    found, expected = lines(ours.run(CONTENTS, TIMEOUT, rows=True)), sorted(contents.rows)
    if found != expected:
        return f"different: the tables differ in {sorted(set(found) ^ set(expected))[:6]}"
    return outcome


def run_seed(seed: int, postgres: Postgres, options: argparse.Namespace) -> Counter[str]:
    generator, counts = Generator(seed), Counter[str]()
    setup, changes = generator.setup(), [generator.change() for _ in range(options.changes)]
    script = [sql for change in changes for sql in (change.sql, CONTENTS)]
    outcomes = postgres.run(setup + script)[len(setup) :]
    backend = BACKENDS[seed % len(BACKENDS)]
    ours = Process(engines.fuselane("fuselane", options.fuselane, backend, 1 + seed % 2))
    ours.run("; ".join(setup), TIMEOUT, rows=False)
    for change, theirs, contents in zip(changes, outcomes[::2], outcomes[1::2], strict=True):
        ours.run("BEGIN", TIMEOUT, rows=False)
        outcome = verdict(ours, change, theirs, contents)
        counts[outcome.partition(":")[0]] += 1
        if outcome.startswith("different"):
            print(f"-- seed {seed}, {outcome}", *setup[::2], f"{change.sql};\n", sep=";\n")
            break
        ours.run("COMMIT" if theirs.succeeded else "ROLLBACK", TIMEOUT, rows=False)
    ours.close()
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/fuzz-writes", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="the first seed (default: 1)")
    add("--seeds", type=int, default=100, help="how many, each with its own tables (default: 100)")
    add("--changes", type=int, default=60, help="how many for each seed (default: 60)")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    programs = Path("/usr/lib/postgresql/15/bin")
    add("--postgres", type=Path, default=programs, help=f"its programs (default: {programs})")
    options = parser.parse_args()
    options.fuselane = options.fuselane or build_fuselane()
    counts = Counter[str]()
    with started(options.postgres) as postgres:
        for seed in range(options.seed, options.seed + options.seeds):
            counts += run_seed(seed, postgres, options)
    outcomes = ["different", *sorted(set(counts) - {"different"})]
    print("--", ", ".join(f"{counts[outcome]} {outcome}" for outcome in outcomes))
    return int(counts["different"] > 0 or counts["same"] == 0)


if __name__ == "__main__":
    sys.exit(main())
