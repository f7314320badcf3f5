"""Writes the workloads that DuckDB generates: `python -m ... NAME SCALE FOLDER`.

`shuffled` rewrites the TPC-H tables that are already in the folder. The other names are scripts in
`bench/workloads`, where each statement follows a line `-- table NAME` or `-- query NAME`.
"""

import re
import sys
from pathlib import Path

import duckdb

from .sql import quoted

SCRIPTS = Path(__file__).parent.parent / "workloads"
# Multiplying modulo a prime keeps keys distinct, and scatters them over 61 bits.
SCATTER = "((({} + 1)::HUGEINT * 1442695040888963407) % 2305843009213693951)::BIGINT"


def from_script(name: str, scale: str, folder: Path) -> None:
    connection = duckdb.connect()
    connection.execute("CREATE MACRO pick(i, n) AS (hash(hash(i) // 64 + n) >> 11) / 2 ** 53")
    (folder / "queries").mkdir()
    script = (SCRIPTS / f"{name}.sql").read_text().replace("$scale", scale)
    for kind, label, sql in re.findall(r"^-- (table|query) (\w+)\n(.*?);$", script, re.M | re.S):
        if kind == "query":
            (folder / "queries" / f"{label}.sql").write_text(sql)
        else:
            connection.execute(f"COPY ({sql}) TO {quoted(folder / f'{label}.parquet')}")


def shuffle(folder: Path) -> None:
    connection = duckdb.connect()
    for path in sorted(folder.glob("*.parquet")):
        keys = [name for name in connection.read_parquet(str(path)).columns if name.endswith("key")]
        scattered = ", ".join(f"{SCATTER.format(key)} AS {key}" for key in keys)
        rows = f"SELECT * REPLACE ({scattered}) FROM {quoted(path)} AS t ORDER BY hash(t)"
        shuffled = path.with_suffix(".shuffled")
        connection.execute(f"COPY ({rows}) TO {quoted(shuffled)} (FORMAT parquet)")
        shuffled.replace(path)


if __name__ == "__main__":
    if sys.argv[1] == "shuffled":
        shuffle(Path(sys.argv[3]))
    else:
        from_script(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
