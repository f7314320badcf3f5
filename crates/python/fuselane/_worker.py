"""What a Ray worker does with a task."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from . import _native
from ._buffers import from_engine, to_engine


@cache
def _connection() -> _native.Connection:
    """It lasts as long as the worker, and so does the code that it has compiled."""
    return _native.Connection(_native.Database(None, False))


def run(task: bytes, inputs: Sequence[object], outputs: int, cpus: int, memory: int) -> object:
    connection = _connection()
    connection.set("threads", str(cpus))
    connection.set("memory_limit", str(memory))
    results = from_engine(connection.run_task(task, to_engine(inputs), outputs))
    return results if outputs > 1 else results[0]
