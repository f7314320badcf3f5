"""Hands the engine's tasks to Ray. The engine decides what they are."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ray

from . import _native
from ._buffers import from_engine, to_engine

_MAX_TASK_CPUS = 8
_BYTES_PER_CPU = 256 << 20
_LEAST_TASK_BYTES = 1 << 20
_RETRIES = 10
_WAIT_SECONDS = 0.05
_GRACE_SECONDS = 0.5
_SHAPE_SECONDS = 1.0
_BAR_AFTER_SECONDS = 2.0
_BAR_WIDTH = 30


@dataclass(frozen=True)
class Options:
    task_cpus: int | None
    task_bytes: int | None
    network_gbits: float
    progress_bar: bool | None


def _task_function() -> Callable[..., object]:
    """An inner function travels as its code, so it also runs where the package is missing."""
    version = _native.VERSION

    def fuselane_task(task: bytes, size: tuple[int, int, int], *inputs: object) -> object:
        advice = "install the same version on every node"
        try:
            import fuselane

            if fuselane.__version__ != version:
                raise ImportError(f"it has {fuselane.__version__}")
            from fuselane._worker import run
        except ImportError as error:
            message = f"a worker cannot run Fuselane {version} ({error}); {advice}"
            raise ImportError(message) from None
        return run(task, inputs, *size)

    return fuselane_task


_TASK = ray.remote(max_retries=_RETRIES, enable_task_events=False)(_task_function())


class Scheduler:
    def __init__(self, options: Options) -> None:
        self.options = options
        # The CPUs of each node of a cluster that is only asked about.
        self.imagined: list[int] | None = None
        self._nodes: list[dict[str, float]] = []
        self._asked = self._started = 0.0
        self._cpus = self._memory = 1
        self._bar = ""

    def shape(self) -> tuple[int, int, int, float, float, float]:
        """Nodes, tasks at once, their CPUs, the network, and the most and least bytes of a task."""
        self._started = time.monotonic()
        if not ray.is_initialized():
            raise ConnectionError("Ray has been shut down")
        if self._started - self._asked > _SHAPE_SECONDS:
            alive = [node["Resources"] for node in ray.nodes() if node["Alive"]]
            # An autoscaler may have no worker yet, and starts one for a task that waits.
            self._nodes = [it for it in alive if it.get("CPU", 0) >= 1] or [{**alive[0], "CPU": 1}]
            self._asked = self._started
        sizes = self.imagined or [int(node["CPU"]) for node in self._nodes]
        self._cpus = cpus = self.options.task_cpus or _even_share(min(sizes))
        if cpus > max(sizes):
            raise ValueError(f"task_cpus is {cpus}, and no node has more than {max(sizes)} CPUs")

        def share(resource: str) -> float:
            return min(node.get(resource, 0) / node["CPU"] * cpus for node in self._nodes)

        self._memory = int(0.8 * share("memory")) or _BYTES_PER_CPU
        room = min(self._memory / 4, share("object_store_memory") / 3 or self._memory)
        most = self.options.task_bytes or min(_BYTES_PER_CPU * cpus, room)
        slots = sum(size // cpus for size in sizes)
        network = self.options.network_gbits * 1e9 / 8
        return len(sizes), slots, cpus, network, most, min(_LEAST_TASK_BYTES, most / 16)

    def put(self, stream: object) -> object:
        """Little data stays here, and goes with each task."""
        [data] = from_engine(stream)
        return data if isinstance(data, bytes) else ray.put(data)

    def submit(self, task: bytes, inputs: Sequence[object], outputs: int) -> list[object]:
        function = _TASK.options(num_cpus=self._cpus, num_returns=outputs)
        references = function.remote(task, (outputs, self._cpus, self._memory), *inputs)
        return list(references) if outputs > 1 else [references]

    def fetch(self, held: Sequence[Any]) -> tuple[list[bool], object]:
        references = [it for it in held if not isinstance(it, bytes)]
        ready, _ = ray.wait(references, num_returns=len(references), timeout=_WAIT_SECONDS)
        try:
            found = dict(zip(ready, ray.get(ready), strict=True))
        except ray.exceptions.RayTaskError as error:
            raise RuntimeError(str(error.cause)) from None
        arrived = [it if isinstance(it, bytes) else found.get(it) for it in held]
        return [it is not None for it in arrived], to_engine(it for it in arrived if it is not None)

    def cancel(self, held: Sequence[Any]) -> None:
        """Ray 2.61 aborts the process if it cancels a task in the instant that its reply arrives.

        So short tasks are left to end, and those that wait go first, before they can start.
        """
        self._draw("")
        _, unfinished = ray.wait(list(held), num_returns=len(held), timeout=_GRACE_SECONDS)
        for reference in reversed(unfinished):
            ray.cancel(reference)

    def show(self, stage: int, done: int, tasks: int) -> None:
        wanted = self.options.progress_bar
        if wanted is None:
            wanted = sys.stderr.isatty() or "ipykernel" in sys.modules
            wanted &= time.monotonic() - self._started > _BAR_AFTER_SECONDS
        bar = ("█" * (_BAR_WIDTH * done // tasks)).ljust(_BAR_WIDTH)
        if wanted:
            self._draw(f"stage {stage} ▕{bar}▏ {done} of {tasks} tasks" if done < tasks else "")

    def _draw(self, bar: str) -> None:
        if bar != self._bar:
            print(f"\r{bar.ljust(len(self._bar))}\r", end="", file=sys.stderr, flush=True)
            self._bar = bar


def _even_share(cpus: int) -> int:
    """The CPUs of a task, so that the tasks of a node leave few idle."""
    return cpus // -(-cpus // _MAX_TASK_CPUS)
