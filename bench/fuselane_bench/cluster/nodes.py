"""A Ray cluster on 127.0.0.1. The driver is on a head node without CPUs."""

import atexit
import threading
import time
from typing import Any

import ray
from fuselane._local_ray import on_this_machine_only
from ray.cluster_utils import Cluster

# Ray would take a quarter of a minute to miss a node.
QUICK_FAILURES = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 4,
}


class Nodes:
    def __init__(self, count: int, cpus: int, store_bytes: int) -> None:
        self.size: dict[str, Any] = {"num_cpus": cpus, "object_store_memory": store_bytes}
        self.killed, self.lock = 0, threading.Lock()
        head = {**self.size, "num_cpus": 0, "include_dashboard": False}
        with on_this_machine_only():
            # Its own way out would set signal handlers, which only the main thread can.
            self.cluster = Cluster(shutdown_at_exit=False)
            atexit.register(self.close)
            self.cluster.add_node(**head, _system_config=QUICK_FAILURES)
            self.workers = [self.cluster.add_node(**self.size) for _ in range(count)]
            ray.init(self.cluster.address, logging_level="ERROR", log_to_driver=False)

    def close(self) -> None:
        atexit.unregister(self.close)
        with self.lock:
            ray.shutdown()
            self.cluster.shutdown()
            self.workers.clear()

    def replace_one(self) -> None:
        """Kills the oldest node with all that it holds, and starts another."""
        self.cluster.remove_node(self.workers.pop(0), allow_graceful=False)
        self.killed += 1
        with on_this_machine_only():
            self.workers.append(self.cluster.add_node(**self.size, wait=False))

    def kill_every(self, seconds: float) -> None:
        def kill() -> None:
            while True:
                time.sleep(seconds)
                with self.lock:
                    if not self.workers:
                        return
                    self.replace_one()

        threading.Thread(target=kill, daemon=True).start()
