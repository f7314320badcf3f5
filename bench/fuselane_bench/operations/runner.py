"""Times a case on both engines in turn, and compares their answers."""

import re
import statistics
from dataclasses import dataclass

from ..answers import Answer, Reference, difference
from ..engines import LOAD_TIMEOUT, Engine, EngineError, Process
from .case import Case

DUCKDB_SETTINGS = ["SET TimeZone = 'UTC'", "SET max_expression_depth = 1000000"]


@dataclass
class Outcome:
    """The times are in seconds. There is no time where the engine failed."""

    name: str
    ours: float | None = None
    theirs: float | None = None
    problem: str | None = None
    growth: float | None = None
    """Fuselane's time over that at a tenth of the size."""

    @property
    def ratio(self) -> float | None:
        return self.theirs / self.ours if self.ours and self.theirs else None

    @property
    def is_wrong(self) -> bool:
        """A query that DuckDB refuses has no ratio, but says nothing against Fuselane."""
        return self.problem is not None and not self.problem.startswith("DuckDB")


class Session:
    """An engine's process, which starts again after a crash, and the tables that it holds."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.process: Process | None = None
        self.setup: list[str] = []

    def prepare(self, setup: list[str]) -> Process:
        statements = [] if setup == self.setup else setup
        if not (self.process and self.process.is_alive()):
            self.process = Process(self.engine)
            statements = DUCKDB_SETTINGS * (self.engine.name == "duckdb") + setup
        self.setup = []
        for sql in statements:
            self.process.run(sql, LOAD_TIMEOUT, rows=False)
        self.setup = setup
        return self.process

    def close(self) -> None:
        if self.process:
            self.process.close()


@dataclass
class Runner:
    ours: Session
    theirs: Session
    repeats: int
    timeout: float

    def run(self, case: Case) -> Outcome:
        outcome = Outcome(case.name)
        query, check = case.duckdb or case.query, case.duckdb_check or case.check
        try:
            outcome.ours, answers = self._time(self.ours, case.setup, case.query, case.check)
        except EngineError as error:
            outcome.problem = f"failed: {_first_line(error)}"
        try:
            outcome.theirs, expected = self._time(self.theirs, case.setup, query, check)
        except EngineError as error:
            # Arguments that both engines refuse show only that the call needs a spelling.
            if not re.search("internal error|process ended|no answer", outcome.problem or ""):
                outcome.problem = f"DuckDB: {_first_line(error)}"
        if outcome.problem:
            return outcome
        for answer, right in zip(answers, expected, strict=True) if case.compared else ():
            reference = Reference("", right.kinds, len(right.rows), [right.rows])
            if wrong := difference(reference, answer):
                outcome.problem = f"differs: {wrong}"
        return outcome

    def _time(
        self, session: Session, setup: list[str], query: str, check: str | None
    ) -> tuple[float, list[Answer]]:
        """The first run compiles and takes new memory, so it is not counted."""
        process, has_rows = session.prepare(setup), not query.startswith("CREATE")
        runs = [process.run(query, self.timeout, has_rows) for _ in range(self.repeats + 1)]
        answers = [runs[0].answer, runs[-1].answer]
        answers += [process.run(check, self.timeout, rows=True).answer] if check else []
        return statistics.median(run.seconds for run in runs[1:]), answers


def _first_line(error: EngineError) -> str:
    return str(error).partition("\n")[0][:100]
