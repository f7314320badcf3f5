"""Each engine runs in a process of its own, and times itself."""

import contextlib
import json
import os
import re
import select
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .answers import Answer
from .environment import module_environment
from .sql import quoted

PEERS = ("duckdb", "hyper", "clickhouse", "datafusion")
LOAD_TIMEOUT = 3600.0
EXIT_TIMEOUT = 30.0


class EngineError(Exception):
    """The engine refused a statement, crashed or ran out of time."""


@dataclass(frozen=True)
class Engine:
    name: str
    command: list[str]
    threads: int

    def load_statement(self, table: str, path: Path, loaded: bool) -> str:
        source = quoted(path)
        if self.name == "hyper":
            if not loaded:
                return f"CREATE TEMPORARY EXTERNAL TABLE {table} FOR {source}"
            source = f"external({source})"
        if self.name == "clickhouse":
            kind = f"TABLE {table} ENGINE = Memory" if loaded else f"VIEW {table}"
            return f"CREATE {kind} AS SELECT * FROM file({source})"
        return f"CREATE {'TABLE' if loaded else 'VIEW'} {table} AS (SELECT * FROM {source})"


def peer(name: str, python: Path, threads: int) -> Engine:
    return Engine(name, [str(python), "-m", "fuselane_bench.peers", name, str(threads)], threads)


def fuselane(name: str, binary: Path, backend: str, threads: int) -> Engine:
    command = [str(binary), "bench", "serve", "--threads", str(threads), "--backend", backend]
    return Engine(name, command, threads)


@dataclass(frozen=True)
class Run:
    seconds: float
    answer: Answer
    backends: str
    changed: int


class Process:
    """A running engine. Both sides write one JSON object a line.

    The engine starts with `{"version"}`. To each `{"sql", "rows"}` it replies `{"error"}` or
    `{"seconds"}`, the latter with `"kinds"` and `"rows"` if rows were asked for. Fuselane
    adds how many rows it `"changed"`.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.process = subprocess.Popen(
            engine.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**module_environment(), "TOKIO_WORKER_THREADS": str(engine.threads)},
        )
        self.version: str = self._receive(LOAD_TIMEOUT)["version"]

    def load(self, tables: dict[str, Path], loaded: bool) -> float:
        statements = (self.engine.load_statement(*table, loaded) for table in tables.items())
        return sum(self.run(sql, LOAD_TIMEOUT, rows=False).seconds for sql in statements)

    def run(self, sql: str, timeout: float, rows: bool) -> Run:
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError):  # Receiving reports the crash.
            self.process.stdin.write(json.dumps({"sql": sql, "rows": rows}).encode() + b"\n")
            self.process.stdin.flush()
        reply = self._receive(timeout)
        if "error" in reply:
            raise EngineError(reply["error"])
        answer = Answer(reply.get("kinds", []), reply.get("rows", []))
        return Run(reply["seconds"], answer, reply.get("backends", ""), reply.get("changed", 0))

    def _receive(self, timeout: float) -> dict[str, Any]:
        assert self.process.stdout
        if not select.select([self.process.stdout], [], [], timeout)[0]:
            self._kill()
            raise EngineError(f"no answer in {timeout:g} s")
        line = self.process.stdout.readline()
        if not line:
            raise EngineError(f"the process ended with status {self.process.wait()}")
        reply: dict[str, Any] = json.loads(line)
        return reply

    def is_alive(self) -> bool:
        return self.process.poll() is None

    def peak_bytes(self) -> int:
        """Peak resident memory, with Hyper's server process. Zero where /proc does not tell."""
        total = 0
        for pid in _family(self.process.pid):
            with contextlib.suppress(OSError):
                found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
                total += int(found[1]) * 1024 if found else 0
        return total

    def close(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired, ValueError):
            self.process.communicate(timeout=EXIT_TIMEOUT)
        if self.is_alive():
            self._kill()

    def _kill(self) -> None:
        for pid in _family(self.process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()


def _family(parent: int) -> list[int]:
    """A process and its children."""
    family = [parent]
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == parent:
                family.append(int(stat.parent.name))
    return family
