"""Writes TPC-DS data and queries with DuckDB's extension: `python -m ... SCALE FOLDER`."""

import sys
from pathlib import Path

import duckdb
from duckdb_extensions import import_extension

from .sql import quoted


def main(scale: float, folder: Path) -> None:
    import_extension("tpcds")
    connection = duckdb.connect()
    connection.execute("LOAD tpcds")
    connection.execute(f"CALL dsdgen(sf={scale})")
    for (table,) in connection.execute("SHOW TABLES").fetchall():
        connection.execute(f"COPY {table} TO {quoted(folder / f'{table}.parquet')}")
    (folder / "queries").mkdir()
    for number, query in connection.execute("FROM tpcds_queries()").fetchall():
        (folder / "queries" / f"q{number:02}.sql").write_text(query)


if __name__ == "__main__":
    main(float(sys.argv[1]), Path(sys.argv[2]))
