"""Runs one script in a process of its own, and watches that process's memory."""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

# Python's start is not DuckDB's time, so the process measures itself.
DUCKDB = """
import csv, sys, time, duckdb
start = time.perf_counter()
with duckdb.connect(sys.argv[1]) as connection:
    rows = connection.execute("SET enable_progress_bar = false; " + sys.argv[2]).fetchall()
print(time.perf_counter() - start, file=sys.stderr)
csv.writer(sys.stdout, lineterminator="\\n").writerows(rows)
"""


@dataclass
class Run:
    """Without seconds, it has failed, and `answer` says why."""

    seconds: float | None
    own_bytes: int
    answer: str


def own_bytes(process: int) -> int:
    """The memory that is not mapped from files. Only Linux tells it."""
    try:
        status = Path(f"/proc/{process}/status").read_text()
    except OSError:
        return 0
    return sum(int(line.split()[1]) * 1024 for line in status.splitlines() if "RssAnon" in line)


def watch(command: list[str | Path], timeout: float) -> tuple[Run, str]:
    """Also gives what went to standard error."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen(command, stdout=out, stderr=errors)
        while process.poll() is None:
            peak = max(peak, own_bytes(process.pid))
            if time.perf_counter() - start > timeout:
                process.kill()
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        out.seek(0)
        errors.seek(0)
        printed, complaint = out.read().strip(), errors.read().strip()
    if process.returncode:
        return Run(None, peak, (complaint or "out of time")[-200:]), complaint
    return Run(seconds, peak, printed), complaint


@dataclass
class Engines:
    fuselane: Path
    python: Path
    timeout: float

    def ours(self, database: Path, sql: str) -> Run:
        flags = ["--format", "csv", "--no-header", "-c", sql]
        return watch([self.fuselane, database, *flags], self.timeout)[0]

    def duckdb(self, database: Path, sql: str) -> Run:
        run, timing = watch([self.python, "-c", DUCKDB, database, sql], self.timeout)
        if run.seconds is not None:
            run.seconds = float(timing.split()[-1])
        return run
