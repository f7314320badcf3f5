"""Serves one engine on a cluster: `python -m ... ENGINE OPTIONS`, with the options as JSON.

It speaks the protocol that `engines.Process` describes.
"""

import json
import os
import re
import sys
from collections.abc import Callable
from typing import Any

from ..peers import FuselaneInPython, Peer, Rows, arrow_rows, serve

VIEW = re.compile(r"CREATE VIEW (\w+) AS \(SELECT \* FROM '(.*)'\)")


class FuselaneOnRay(FuselaneInPython):
    def __init__(self, options: dict[str, Any]) -> None:
        import fuselane.ray

        from .nodes import Nodes

        self.nodes = Nodes(options["nodes"], options["cpus"], options["store_bytes"])
        if options.get("kill_seconds"):
            self.nodes.kill_every(options["kill_seconds"])
        self.version = fuselane.__version__
        self.connection = fuselane.ray.connect(task_bytes=options.get("task_bytes"), threads=1)

    def run(self, sql: str) -> Any:
        return super().run(sql.replace("${KILLED}", str(self.nodes.killed)))


class Daft:
    """It has all the CPUs in one node, which spares it the transfers between nodes."""

    def __init__(self, options: dict[str, Any]) -> None:
        os.environ.update(DO_NOT_TRACK="1", DAFT_ANALYTICS_ENABLED="0", DAFT_PROGRESS_BAR="0")
        import daft
        import ray
        from fuselane._local_ray import on_this_machine_only

        with on_this_machine_only():
            cpus = options["nodes"] * options["cpus"]
            ray.init("local", num_cpus=cpus, include_dashboard=False, log_to_driver=False)
        daft.set_runner_ray()
        self.version: str = daft.__version__
        self.daft = daft
        self.tables: dict[str, Any] = {}

    def run(self, sql: str) -> Any:
        if view := VIEW.fullmatch(sql):
            self.tables[view[1]] = self.daft.read_parquet(view[2])
            return None
        return self.daft.sql(sql, register_globals=False, **self.tables).to_arrow()

    def rows(self, sql: str, result: Any) -> Rows:
        return arrow_rows(result)


class Spark:
    def __init__(self, options: dict[str, Any]) -> None:
        os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="127.0.0.1")
        from pyspark.sql import SparkSession

        cpus = options["nodes"] * options["cpus"]
        settings = {
            "spark.driver.memory": "12g",
            "spark.sql.shuffle.partitions": 8 * cpus,
            "spark.ui.enabled": False,
            "spark.ui.showConsoleProgress": False,
        }
        builder = SparkSession.builder.master(f"local[{cpus}]")
        self.session = builder.config(map=settings).getOrCreate()
        self.version: str = self.session.version

    def run(self, sql: str) -> Any:
        if view := VIEW.fullmatch(sql):
            return self.session.read.parquet(view[2]).createTempView(view[1])
        return self.session.sql(sql).toArrow()

    def rows(self, sql: str, result: Any) -> Rows:
        return arrow_rows(result)


PEERS: dict[str, Callable[[dict[str, Any]], Peer]] = {
    "fuselane": FuselaneOnRay,
    "daft": Daft,
    "spark": Spark,
}


def main(name: str, options: dict[str, Any]) -> None:
    # Ray and Spark print, and the protocol needs the standard output to itself.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    serve(PEERS[name](options), replies)


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
