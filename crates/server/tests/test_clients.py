"""Further clients. Each test is skipped where its client is not installed."""

import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest
from psycopg.types.json import Json
from test_values import CREATE, ROWS, VALUES, with_json

HERE = Path(__file__).resolve().parent
JDBC = Path("/usr/share/java/postgresql.jar")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def con(server):
    with server.connect() as con:
        con.execute(f"{CREATE}; {CREATE.replace('TABLE t', 'TABLE copied')}")
        insert = f"INSERT INTO t VALUES ({', '.join(['%s'] * len(VALUES))})"
        con.cursor().executemany(insert, with_json(Json))
        yield con


@pytest.mark.skipif("NODE_PATH" not in os.environ, reason="NODE_PATH must lead to the package pg")
def test_node(server, con):
    # JavaScript's dates have milliseconds.
    con.execute("UPDATE t SET c19 = date_trunc('millisecond', c19)")
    run("node", HERE / "clients/copy_rows.js", server.url)
    assert con.execute("FROM copied").fetchall() == con.execute("FROM t").fetchall()


@pytest.mark.skipif(not JDBC.exists(), reason="it needs Debian's libpostgresql-jdbc-java")
def test_jdbc(server, con):
    con.execute("CREATE TABLE child (id INTEGER PRIMARY KEY, parent INTEGER REFERENCES child)")
    printed = run("java", "-cp", JDBC, HERE / "clients/CopyRows.java", server.port, server.password)
    assert con.execute("FROM copied").fetchall() == ROWS
    assert printed.splitlines() == [
        "TABLE_CAT [shop]",
        "TABLE_SCHEM [main]",
        "TABLE_NAME [child, copied, t]",
        "TYPE_NAME [int4, int4]",
        "COLUMN_NAME [id]",
        "FKCOLUMN_NAME [parent]",
        "INDEX_NAME [child_pkey]",
    ]


def test_adbc(server, con):
    dbapi = pytest.importorskip("adbc_driver_postgresql.dbapi")
    with dbapi.connect(server.url, autocommit=True) as adbc, adbc.cursor() as cursor:
        cursor.execute("SELECT * FROM t")
        assert cursor.adbc_ingest("loaded", cursor.fetch_arrow_table()) == 2
        assert adbc.adbc_get_table_schema("t").names == [f"c{at}" for at in range(len(VALUES))]
        assert "copied" in str(adbc.adbc_get_objects().read_all().to_pylist())
    con.execute("INSERT INTO copied FROM loaded")
    assert con.execute("FROM copied").fetchall() == ROWS


@pytest.mark.skipif(not shutil.which("dbt"), reason="it needs dbt-postgres")
def test_dbt_builds_the_example_twice(server, tmp_path):
    project = shutil.copytree(HERE.parents[2] / "examples/dbt", tmp_path / "project")
    login = {"FUSELANE_PORT": str(server.port), "FUSELANE_PASSWORD": server.password}
    options = {"cwd": project, "env": {**os.environ, **login, "DO_NOT_TRACK": "1"}}
    run("dbt", "build", **options)
    (project / "seeds/customers.csv").write_text("id,name,town\n1,Ada,Ayr\n2,Bo,Crewe\n")
    with (project / "seeds/orders.csv").open("a") as orders:
        orders.write("4,2,2024-03-01,1.00\n")
    run("dbt", "build", **options)
    with server.connect() as con:
        days = con.execute("SELECT list(amount ORDER BY day) FROM analytics.days").fetchone()
        assert days == ([Decimal("10.50"), Decimal("11.25"), Decimal("1.00")],)
        past = "SELECT town FROM analytics.addresses WHERE dbt_valid_to IS NOT NULL"
        assert con.execute(past).fetchall() == [("Bude",)]
