"""Serves one peer engine: `python -m fuselane_bench.peers ENGINE THREADS`.

It speaks the protocol of `fuselane bench serve`, which `engines.Process` describes.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Protocol, TextIO

Rows = tuple[list[str], list[Any]]
"""The kind of each column, and the rows."""


class Peer(Protocol):
    version: str

    def run(self, sql: str) -> Any:
        """The timed part: from the text to the last row."""

    def rows(self, sql: str, result: Any) -> Rows: ...


def arrow_rows(table: Any) -> Rows:
    from pyarrow import types

    def kind(data_type: Any) -> str:
        if types.is_integer(data_type) or types.is_decimal(data_type):
            return "exact"
        return "float" if types.is_floating(data_type) else "text"

    columns = [column.to_pylist() for column in table.columns]
    return [kind(field.type) for field in table.schema], list(zip(*columns, strict=True))


class DuckDB:
    def __init__(self, threads: int) -> None:
        import duckdb

        self.version: str = duckdb.__version__
        self.connection = duckdb.connect()
        self.connection.execute(f"SET threads = {threads}")
        self.connection.execute("SET enable_progress_bar = false")
        # These two give it PostgreSQL's meaning, which the other engines have.
        self.connection.execute("SET integer_division = true")
        self.connection.execute("SET default_null_order = 'nulls_last_on_asc_first_on_desc'")

    def run(self, sql: str) -> Any:
        relation = self.connection.sql(sql)
        return None if relation is None else relation.to_arrow_table()

    def rows(self, sql: str, result: Any) -> Rows:
        return printed_rows(self, result)

    def printed(self, table: Any, columns: str) -> Any:
        return self.connection.from_arrow(table).project(columns).to_arrow_table()


class FuselaneInPython:
    """Not a peer, but timed as DuckDB is: through its Python package, to an Arrow table."""

    def __init__(self, threads: int) -> None:
        import fuselane

        self.version: str = fuselane.__version__
        self.connection = fuselane.connect(threads=threads)

    def run(self, sql: str) -> Any:
        return self.connection.sql(sql).arrow()

    def rows(self, sql: str, result: Any) -> Rows:
        return printed_rows(self, result)

    def printed(self, table: Any, columns: str) -> Any:
        self.connection.register("to_print", table)
        printed = self.run(f"SELECT {columns} FROM to_print")
        self.connection.unregister("to_print")
        return printed


def printed_rows(engine: DuckDB | FuselaneInPython, table: Any) -> Rows:
    """The engine itself prints REALs and what is no number, which Python prints differently."""
    kinds, names = arrow_rows(table.slice(0, 0))[0], [f"c{n}" for n in range(table.num_columns)]
    columns = (
        f"CAST({name} AS VARCHAR) AS {name}" if kind == "text" or field.type == "float32" else name
        for name, kind, field in zip(names, kinds, table.schema, strict=True)
    )
    return kinds, arrow_rows(engine.printed(table.rename_columns(names), ", ".join(columns)))[1]


class DataFusion:
    def __init__(self, threads: int) -> None:
        import datafusion

        self.version: str = datafusion.__version__
        config = datafusion.SessionConfig().with_target_partitions(threads)
        config = config.set("datafusion.sql_parser.parse_float_as_decimal", "true")
        self.context = datafusion.SessionContext(config).enable_url_table()

    def run(self, sql: str) -> Any:
        return self.context.sql(sql).collect()

    def rows(self, sql: str, result: Any) -> Rows:
        import pyarrow

        return arrow_rows(pyarrow.Table.from_batches(result)) if result else ([], [])


class ClickHouse:
    # The standard's meaning, and no memory of which rows passed a condition.
    SETTINGS = """
        aggregate_functions_null_for_empty = 1, except_default_mode = 'DISTINCT',
        group_by_use_nulls = 1, intersect_default_mode = 'DISTINCT', join_use_nulls = 1,
        prefer_column_name_to_alias = 1, union_default_mode = 'DISTINCT',
        schema_inference_make_columns_nullable = 'auto', use_query_condition_cache = 0"""

    def __init__(self, threads: int) -> None:
        import chdb
        from chdb.session import Session

        self.version: str = chdb.engine_version
        self.session = Session()
        self.session.query(f"SET max_threads = {threads}, {self.SETTINGS}")

    def run(self, sql: str) -> Any:
        return self.session.query(sql, "ArrowStream")

    def rows(self, sql: str, result: Any) -> Rows:
        import pyarrow

        table = pyarrow.ipc.open_stream(result.bytes()).read_all()
        # It gives every time with a zone.
        fields = [
            field.with_type(pyarrow.timestamp(field.type.unit))
            if pyarrow.types.is_timestamp(field.type)
            else field
            for field in table.schema
        ]
        return arrow_rows(table.cast(pyarrow.schema(fields)))


class Hyper:
    def __init__(self, threads: int) -> None:
        import tableauhyperapi as hyper

        self.version: str = hyper.__version__
        self.folder = tempfile.TemporaryDirectory()
        self.process = hyper.HyperProcess(
            hyper.Telemetry.DO_NOT_SEND_USAGE_DATA_TO_TABLEAU,
            parameters={"log_config": "", "hard_concurrent_query_thread_limit": str(threads)},
        )
        self.connection = hyper.Connection(
            self.process.endpoint, f"{self.folder.name}/data.hyper", hyper.CreateMode.CREATE
        )

    def run(self, sql: str) -> Any:
        # This receives every row, and spares Hyper the making of Python objects.
        return self.connection.execute_command(sql)

    def rows(self, sql: str, result: Any) -> Rows:
        kinds = dict.fromkeys(["SMALL_INT", "INT", "BIG_INT", "NUMERIC"], "exact")
        kinds |= dict.fromkeys(["FLOAT", "DOUBLE"], "float")
        with self.connection.execute_query(sql) as cursor:
            columns = cursor.schema.columns
            return [kinds.get(column.type.tag.name, "text") for column in columns], list(cursor)


def text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool):
        return str(value).lower()
    return format(value, "f") if isinstance(value, Decimal) else str(value)


def respond(peer: Peer, sql: str, wants_rows: bool) -> dict[str, object]:
    try:
        start = time.perf_counter()
        result = peer.run(sql)
        response: dict[str, object] = {"seconds": time.perf_counter() - start}
        if wants_rows:
            kinds, rows = peer.rows(sql, result)
            response |= {"kinds": kinds, "rows": [[text(value) for value in row] for row in rows]}
        return response
    except Exception as error:  # Each engine has its own exceptions, and all are results here.
        return {"error": str(error)}


PEERS: dict[str, Callable[[int], Peer]] = {
    "duckdb": DuckDB,
    "fuselane": FuselaneInPython,
    "hyper": Hyper,
    "clickhouse": ClickHouse,
    "datafusion": DataFusion,
}


def serve(peer: Peer, replies: TextIO) -> None:
    print(json.dumps({"version": peer.version}), file=replies, flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps(respond(peer, request["sql"], request["rows"])), file=replies, flush=True)


def main(name: str, threads: int) -> None:
    peer = PEERS[name](threads)
    serve(peer, sys.stdout)
    if isinstance(peer, Hyper):
        peer.connection.close()
        peer.process.close()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
