"""Runs a workload on one engine."""

import json
import statistics
from contextlib import closing
from dataclasses import asdict, dataclass, field

from .answers import Reference, difference, make_reference
from .engines import LOAD_TIMEOUT, Engine, EngineError, Process
from .environment import note
from .workloads import Data


@dataclass
class Timing:
    """In seconds. A query with a problem counts in no mean."""

    first: float = 0.0
    repeats: list[float] = field(default_factory=list)
    backends: str = ""
    problem: str | None = None

    @property
    def median(self) -> float:
        return statistics.median(self.repeats)


@dataclass
class Measurement:
    engine: str
    version: str
    load_seconds: float
    peak_bytes: int = 0
    queries: dict[str, Timing] = field(default_factory=dict)


def references(data: Data, duckdb: Engine, fresh: bool) -> dict[str, Reference]:
    """DuckDB's answers, which are kept beside the data for later runs."""
    path = data.folder / "answers.json"
    saved = json.loads(path.read_text()) if path.exists() and not fresh else {}
    known = {name: Reference(**reference) for name, reference in saved.items()}
    missing = [n for n, sql in data.queries.items() if n not in known or known[n].sql != sql]
    if missing:
        note(f"Asking DuckDB for {len(missing)} answers")
        with closing(Process(duckdb)) as process:
            process.load(data.tables, loaded=False)
            for name in missing:
                known[name] = make_reference(
                    data.queries[name], lambda sql: process.run(sql, LOAD_TIMEOUT, True).answer
                )
        path.write_text(json.dumps({name: asdict(value) for name, value in known.items()}))
    return known


def measure(
    engine: Engine,
    data: Data,
    expected: dict[str, Reference],
    *,
    loaded: bool,
    repeats: int,
    timeout: float,
) -> Measurement:
    process = Process(engine)
    try:
        result = Measurement(engine.name, process.version, process.load(data.tables, loaded))
        note(f"{engine.name}: loaded in {result.load_seconds:.2f} s")
        for name, sql in data.queries.items():
            if not process.is_alive():
                process = Process(engine)
                process.load(data.tables, loaded)
            timing = result.queries[name] = _time(process, sql, expected[name], repeats, timeout)
            result.peak_bytes = max(result.peak_bytes, process.peak_bytes())
            note(f"{engine.name}: {name} {timing.problem or f'{timing.median * 1000:.1f} ms'}")
        return result
    finally:
        process.close()


def _time(process: Process, sql: str, expected: Reference, repeats: int, timeout: float) -> Timing:
    """Checks the first run and the last, since an engine may change its code between them."""
    timing = Timing()
    try:
        for index in range(repeats + 1):
            checked = index in (0, repeats)
            run = process.run(sql, timeout, rows=checked)
            if index == 0:
                timing.first = run.seconds
            else:
                timing.repeats.append(run.seconds)
            timing.backends = run.backends
            if checked and (wrong := difference(expected, run.answer)):
                timing.problem = f"wrong: {wrong}"
                break
    except EngineError as error:
        timing.problem = "failed: " + " ".join(str(error).split())[:300]
    return timing
