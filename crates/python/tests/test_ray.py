"""Queries on three Ray nodes of this machine. The engine's own tests cover the kinds of stages."""

import doctest
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pyarrow as pa
import pytest
import ray
from fuselane_bench import stores
from fuselane_bench.cluster.nodes import Nodes

import fuselane
import fuselane.ray

SALES = """SELECT i AS id, (hash(i) % 5000)::INT AS item, i % 7 AS day,
    (i % 1000 / 8.0)::DECIMAL(9, 3) AS price, 'note ' || i % 11 AS note FROM range(40000) r(i)"""


@pytest.fixture(scope="module")
def nodes():
    nodes = Nodes(3, 1, 100 << 20)
    yield nodes
    nodes.close()


@pytest.fixture
def both(nodes, tmp_path, monkeypatch):
    """The workers have another current folder, so relative paths have to be completed."""
    monkeypatch.chdir(tmp_path)
    connections = fuselane.ray.connect(task_bytes=100_000), fuselane.connect()
    connections[1].execute(f"COPY ({SALES}) TO 'sales.parquet' (ROW_GROUP_SIZE 4000)")
    for connection in connections:
        connection.execute("CREATE VIEW sales AS FROM 'sales.parquet'")
    return connections


def test_answers_are_those_of_one_machine(both):
    kinds = pa.table({"item": range(5000), "kind": [n % 9 for n in range(5000)]})  # noqa: F841
    for connection in both:
        connection.create_function("twice", lambda n: 2 * n, [int], int)
        connection.execute("SET timezone = 'Asia/Tokyo'")
    for sql in [
        "SELECT kind, sum(price), median(id) FROM sales JOIN kinds USING (item) GROUP BY 1",
        "SELECT a.id, max(b.id) FROM sales a JOIN sales b USING (item) GROUP BY a.id",
        "SELECT day, max(twice(item)), max(to_timestamp(id)::TEXT) FROM sales GROUP BY day",
    ]:
        sql += " ORDER BY 1"
        assert both[0].sql(sql).fetchall() == both[1].sql(sql).fetchall()
    sql = "SELECT id FROM sales ORDER BY item, id"
    streamed = [row for batch in both[0].stream(sql) for row in batch.fetchall()]
    assert streamed == both[1].sql(sql).fetchall()
    assert "stage 1: 10 tasks" in str(
        both[0].duplicate().sql("EXPLAIN ANALYZE FROM 'sales.parquet'")
    )


def test_a_killed_node_costs_only_a_retry(both, nodes):
    copy = """COPY (SELECT id, rank() OVER (PARTITION BY r ORDER BY id) > 0 AS ranked, day
        FROM (SELECT *, (random() * 99)::INT AS r FROM sales))
        TO 'out' (FORMAT parquet, PARTITION_BY (day), OVERWRITE)"""
    show, killed = both[0]._scheduler.show, nodes.killed

    def kill_between_stages(stage, done, tasks):
        if (stage, done, nodes.killed) == (1, tasks, killed):
            for _ in nodes.workers[:]:
                nodes.replace_one()
        show(stage, done, tasks)

    both[0]._scheduler.show = kill_between_stages
    assert both[0].execute(copy).rowcount == 40000
    assert nodes.killed == killed + 3
    counts = both[1].sql("SELECT count(*), count(DISTINCT id) FROM 'out'").fetchall()
    assert counts == [(40000, 40000)]
    assert sorted(os.listdir()) == ["out", "sales.parquet"]


def test_workers_write_and_read_an_object_store(both):
    connection, totals = both[0], "SELECT count(*), sum(price), sum(day) FROM "
    with stores.moto(Path(sys.executable).with_name("moto_server")) as port:
        stores.upload(port, "/bucket")
        connection.execute(
            f"SET s3_endpoint = 'http://{stores.HOST}:{port}'; SET s3_access_key_id = 'key';"
            "SET s3_secret_access_key = 'sesame'"
        )
        for kind in ["parquet", "csv", "json"]:
            folder = f"'s3://bucket/{kind}/'"
            connection.execute(f"COPY sales TO {folder} (FORMAT {kind}, PARTITION_BY (day))")
            found = connection.sql(totals + folder).fetchall()
            assert found == both[1].sql(totals + "sales").fetchall()
            report = str(connection.sql(f"EXPLAIN ANALYZE {totals}{folder}"))
            assert "tasks" in report and "sesame" not in report


def test_control_c_stops_the_tasks(both):
    endless = "SELECT max(a.id * b.id * c.id % 977) FROM sales a, sales b, sales c"
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT]).start()
        both[0].sql(endless)
    # Every CPU has to be free for this to end.
    deadline = time.monotonic() + 60
    while ray.available_resources().get("CPU") != 3:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert both[0].sql("SELECT max(id) FROM sales WHERE day = 0").fetchall() == [(39998,)]


def test_errors_name_their_cause(both):
    connection, submit = both[0], both[0]._scheduler.submit
    with pytest.raises(fuselane.DataError, match="division by zero"):
        connection.sql("SELECT sum(1 // (id - 30000)) FROM sales")

    def as_another_version(task, inputs, outputs):
        return submit(task.replace(fuselane.__version__.encode(), b"9.9.9", 1), inputs, outputs)

    connection._scheduler.submit = as_another_version
    with pytest.raises(fuselane.OperationalError, match="the driver has 9.9.9; install the same"):
        connection.sql("SELECT sum(id) FROM sales")

    def without_the_file(task, inputs, outputs):
        Path("sales.parquet").unlink(missing_ok=True)
        return submit(task, inputs, outputs)

    connection._scheduler.submit = without_the_file
    with pytest.raises(fuselane.OperationalError, match="on a worker, cannot read .*sales.parquet"):
        connection.sql("SELECT sum(id) FROM sales")


def test_the_progress_bar_counts_tasks_and_goes_away(both, capsys):
    fuselane.ray.connect(task_bytes=100_000, progress_bar=True).sql("FROM 'sales.parquet'")
    printed = capsys.readouterr().err
    assert "stage 1" in printed and "0 of " in printed and printed.endswith(" \r")


def test_the_manual(nodes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = Path(__file__).resolve().parents[3] / "docs" / "clusters.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 0 and outcome.failed == 0


def test_a_local_ray_starts_on_loopback_without_a_dashboard():
    script = """if True:
        import fuselane.ray, ray
        fuselane.ray.connect()
        processes = ray._private.worker._global_node.all_processes
        print([it["NodeManagerAddress"] for it in ray.nodes()], "dashboard" in processes)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "['127.0.0.1'] False", done.stderr
