"""Times Parquet from several writers, text files, writing, and an object store."""

import argparse
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

from . import engines, stores
from .answers import difference
from .engines import Process
from .environment import WORK, available_threads, build_fuselane, module_environment, python_with
from .measure import references
from .sql import quoted
from .workloads import WORKLOADS, Data, prepare

TIMEOUT = 600.0
DELAY = 0.03
FAILING_SHARE = 0.05
AGGREGATION = """SELECT l_returnflag, l_shipmode, count(*), sum(l_quantity), avg(l_extendedprice)
FROM {} WHERE l_shipdate < DATE '1998-01-01' GROUP BY 1, 2"""


def least(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def duckdb_on(options: argparse.Namespace, tables: dict[str, Path]) -> Any:
    import duckdb

    connection = duckdb.connect(config={"threads": options.threads})
    for name, path in tables.items():
        connection.execute(f"CREATE VIEW {name} AS FROM {quoted(path)}")
    return connection


def fuselane_on(options: argparse.Namespace, tables: dict[str, Path]) -> "closing[Process]":
    process = Process(engines.fuselane("fuselane", options.fuselane, "auto", options.threads))
    process.load(tables, loaded=False)
    return closing(process)


def data_set(options: argparse.Namespace, name: str) -> Data:
    return prepare(WORKLOADS[name], options.scale, options.fuselane, options.data)


def rewritten(options: argparse.Namespace, data: Data, writer: str, codec: str) -> dict[str, Path]:
    import pyarrow.parquet

    folder = data.folder / f"{writer}-{codec}"
    folder.mkdir(exist_ok=True)
    for path in data.tables.values():
        target, draft = folder / path.name, folder / "draft"
        if target.exists():
            continue
        if writer == "duckdb":
            copy = f"COPY (FROM {quoted(path)}) TO {quoted(draft)} (FORMAT parquet, CODEC {codec})"
            duckdb_on(options, {}).execute(copy)
        else:
            pyarrow.parquet.write_table(pyarrow.parquet.read_table(path), draft, compression=codec)
        draft.rename(target)
    return {name: folder / path.name for name, path in data.tables.items()}


def polars_seconds(tables: dict[str, Path], sql: str, repeats: int) -> float | None:
    """None for a query that its SQL does not cover."""
    import polars

    context = polars.SQLContext({name: polars.scan_parquet(path) for name, path in tables.items()})
    try:
        return least(lambda: context.execute(sql).collect(), repeats)
    except polars.exceptions.PolarsError:
        return None


def parquet(options: argparse.Namespace) -> bool:
    print(
        "| workload | files | against DuckDB | its worst query | against Polars |\n"
        + "|---" * 5
        + "|"
    )
    is_right = True
    for workload in options.workloads:
        data = data_set(options, workload)
        expected = references(
            data, engines.peer("duckdb", Path(sys.executable), options.threads), False
        )
        for writer, codec in (files.split("-") for files in options.files):
            tables, ratios, against_polars = rewritten(options, data, writer, codec), {}, []
            peer = duckdb_on(options, tables)
            with fuselane_on(options, tables) as process:
                for name, sql in data.queries.items():
                    if wrong := difference(expected[name], process.run(sql, TIMEOUT, True).answer):
                        print(f"{workload} {name} is wrong: {wrong}", file=sys.stderr)
                        is_right = False
                    ours = least(partial(process.run, sql, TIMEOUT, False), options.repeats)
                    ratios[name] = least(partial(peer.execute, sql), options.repeats + 1) / ours
                    if theirs := polars_seconds(tables, sql, options.repeats):
                        against_polars.append(theirs / ours)
            worst = min(ratios, key=ratios.__getitem__)
            polars = f"{geometric_mean(against_polars):.1f}, on {len(against_polars)} queries"
            mean = geometric_mean(ratios.values())
            print(
                f"| {workload} | {writer}, {codec} | {mean:.1f} "
                f"| {ratios[worst]:.2f}, {worst} | {polars} |"
            )
    return is_right


def text(options: argparse.Namespace) -> bool:
    """Each run of Fuselane is a new process, which remembers no layout."""
    import polars

    data = data_set(options, "tpch")
    source, peer = data.tables["lineitem"], duckdb_on(options, {})
    print("| task | Fuselane, ms | against DuckDB | against Polars |\n|---|---|---|---|")

    def compare(task: str, sql: str, in_polars: Callable[[], object]) -> None:
        def first_run() -> float:
            with fuselane_on(options, {}) as process:
                return process.run(sql, TIMEOUT, False).seconds

        ours = min(first_run() for _ in range(options.repeats))
        theirs = [least(work, options.repeats) for work in (partial(peer.execute, sql), in_polars)]
        print(f"| {task} | {ours * 1000:.0f} | {theirs[0] / ours:.1f} | {theirs[1] / ours:.1f} |")

    def query(scan: Callable[[Path], Any], path: Path, sql: str) -> object:
        frame = scan(path).with_columns(polars.col("l_shipdate").str.to_date("%Y-%m-%d"))
        return polars.SQLContext(rows=frame).execute(sql.format("rows")).collect()

    for extension, scan in (("csv", polars.scan_csv), ("jsonl", polars.scan_ndjson)):
        path = data.folder / "text" / f"lineitem.{extension}"
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            peer.execute(f"COPY (FROM {quoted(source)}) TO {quoted(path)} (USE_TMP_FILE true)")
        size = f"{path.stat().st_size / 1e9:.1f} GB of {extension}"
        for task, sql in (("aggregate", AGGREGATION), ("LIMIT 5 on", "SELECT * FROM {} LIMIT 5")):
            compare(f"{task} {size}", sql.format(quoted(path)), partial(query, scan, path, sql))
    with tempfile.TemporaryDirectory(dir=data.folder) as folder:
        rows = polars.scan_parquet(source)
        for extension, sink in (
            ("parquet", partial(rows.sink_parquet, compression="snappy")),
            ("csv", rows.sink_csv),
        ):
            path = Path(folder) / f"out.{extension}"
            compare(
                f"write {extension}",
                f"COPY (FROM {quoted(source)}) TO {quoted(path)}",
                partial(sink, path),
            )
    return True


def needed_bytes(data: Data, sql: str) -> int:
    """The column chunks of the columns that a query names, each counted once."""
    import pyarrow.parquet

    words, total = set(re.findall(r"\w+", sql)), 0
    for metadata in map(pyarrow.parquet.read_metadata, data.tables.values()):
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = (group.column(at) for group in groups for at in range(group.num_columns))
        total += sum(
            chunk.total_compressed_size for chunk in chunks if chunk.path_in_schema in words
        )
    return total


def store(options: argparse.Namespace) -> bool:
    """Each query is the first of a new process."""
    data, is_right = data_set(options, "tpch"), True
    expected = references(
        data, engines.peer("duckdb", Path(sys.executable), options.threads), False
    )
    print(
        "| query | local, ms | on S3, ms | requests | bytes fetched for each needed |\n"
        + "|---" * 5
        + "|"
    )
    with (
        stores.moto(options.moto) as port,
        stores.proxy(port) as proxy,
        patch.dict(os.environ, stores.environment(proxy.port, data.folder), clear=True),
    ):
        proxy.held = {f"/tpch/{path.name}": path.read_bytes() for path in data.tables.values()}
        proxy.delay, healthy = DELAY, proxy.fault

        def first_run(sql: str, place: str) -> engines.Run:
            sources = (
                f"{name} AS (FROM '{place}/{path.name}')"
                for name, path in data.tables.items()
                if re.search(rf"\b{name}\b", sql)
            )
            with fuselane_on(options, {}) as process:
                return process.run(f"WITH {', '.join(sources)} FROM ({sql})", TIMEOUT, True)

        for seed, (name, sql) in enumerate(data.queries.items()):
            proxy.fault, proxy.sent = healthy, []
            local, remote = first_run(sql, str(data.folder)), first_run(sql, "s3://tpch")
            requests, share = len(proxy.sent), sum(proxy.sent) / needed_bytes(data, sql)
            proxy.fault = stores.failing(FAILING_SHARE, seed)
            for run in (remote, first_run(sql, "s3://tpch")):
                if wrong := difference(expected[name], run.answer):
                    print(f"{name} is wrong: {wrong}", file=sys.stderr)
                    is_right = False
            print(
                f"| {name} | {local.seconds * 1000:.0f} | {remote.seconds * 1000:.0f} "
                f"| {requests} | {share:.2f} |"
            )
    return is_right


TOPICS = {"parquet": parquet, "text": text, "store": store}


def main() -> int:
    def names(text: str) -> list[str]:
        return text.split(",")

    parser = argparse.ArgumentParser(
        prog="bench/files", description=f"{__doc__} A ratio above 1 means that Fuselane is faster."
    )
    add = parser.add_argument
    add("topic", choices=TOPICS)
    add("--scale", type=float, default=1.0, help="the scale factor (default: 1)")
    add("--workloads", type=names, default="tpch,clicks", help="default: %(default)s")
    every = "duckdb-snappy,duckdb-zstd,pyarrow-snappy,pyarrow-zstd"
    add("--files", type=names, default=every, help="default: %(default)s")
    add("--threads", type=int, default=available_threads(), help="default: every core")
    add("--repeats", type=int, default=3, help="runs, of which the best counts (default: 3)")
    add("--fuselane", type=Path, help="a fuselane binary, in place of building one")
    add(
        "--moto",
        type=Path,
        default=Path(sys.executable).with_name("moto_server"),
        help="the S3 server",
    )
    add("--data", type=Path, default=WORK, help="where data sets are kept (default: target/bench)")
    options = parser.parse_args()
    if not all(map(find_spec, ("duckdb", "polars", "pyarrow"))):
        python = str(python_with("requirements-files.txt"))
        os.execve(
            python, [python, "-m", "fuselane_bench.files", *sys.argv[1:]], module_environment()
        )
    os.environ["POLARS_MAX_THREADS"] = str(options.threads)
    options.fuselane = options.fuselane or build_fuselane()
    return int(not TOPICS[options.topic](options))


if __name__ == "__main__":
    sys.exit(main())
