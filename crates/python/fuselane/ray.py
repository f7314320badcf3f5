"""The same SQL on a Ray cluster. The manual's page on clusters has the details."""

from __future__ import annotations

import os

try:
    import ray

    from ._scheduler import Options, Scheduler
except ImportError as error:
    raise ImportError(f'fuselane.ray needs {error.name}: pip install "fuselane[ray]"') from error

from . import _connection, _native
from ._errors import ProgrammingError
from ._local_ray import on_this_machine_only

__all__ = ["Connection", "connect"]


class Connection(_connection.Connection):
    """A connection whose queries over files run on Ray. See `connect`."""

    def __init__(
        self, native: _native.Connection, autocommit: bool, writes_file: bool, options: Options
    ) -> None:
        super().__init__(native, autocommit, writes_file)
        self._scheduler = Scheduler(options)
        native.use_cluster(self._scheduler)

    def duplicate(self) -> Connection:
        """Another connection to the same database and the same cluster."""
        native = _native.Connection(self._open().database)
        return Connection(native, self._autocommit, self._writes_file, self._scheduler.options)

    def predict(self, query: str, nodes: int, cpus: int) -> str:
        """What EXPLAIN would say of a query on so many nodes, each with so many CPUs."""
        _check_positive(nodes=nodes, cpus=cpus)
        with self._turn():
            # This refuses a script, whose later statements would run.
            self._open().parameter_names(query)
            self._scheduler.imagined = [cpus] * nodes
            try:
                return str(self.sql(f"EXPLAIN (FORMAT text) {query}").fetchall()[0][0])
            finally:
                self._scheduler.imagined = None


def _check_positive(**numbers: float | None) -> None:
    for name, number in numbers.items():
        if number is not None and not (isinstance(number, int | float) and number > 0):
            raise ProgrammingError(f"{name} must be a number above zero, not {number!r}")


def connect(
    database: str | os.PathLike[str] = ":memory:",
    *,
    read_only: bool = False,
    autocommit: bool = True,
    task_cpus: int | None = None,
    task_bytes: int | None = None,
    network_gbits: float = 10.0,
    progress_bar: bool | None = None,
    **settings: object,
) -> Connection:
    """As `fuselane.connect`, on the Ray that is initialised or that RAY_ADDRESS names.

    Without either, it starts a Ray on this machine. The database stays in this process.

    A task takes `task_cpus` and reads about `task_bytes` at most. Both follow the cluster's nodes
    by default. `network_gbits` is what a node can receive in a second, for the cost model. The
    `progress_bar` is shown by default in a terminal or a notebook.
    """
    _check_positive(task_cpus=task_cpus, task_bytes=task_bytes, network_gbits=network_gbits)
    options = Options(task_cpus, task_bytes, network_gbits, progress_bar)
    native, writes_file = _connection.open_native(database, read_only, settings)
    if not ray.is_initialized():
        if os.environ.get("RAY_ADDRESS"):
            ray.init()
        else:
            with on_this_machine_only():
                ray.init(address="local", include_dashboard=False, logging_level="WARNING")
    return Connection(native, autocommit, writes_file, options)
