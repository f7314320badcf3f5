import asyncio
import json
import uuid
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import asyncpg
import pytest
from psycopg.types.json import Json

VALUES = {
    "BOOLEAN": True,
    "TINYINT": -128,
    "SMALLINT": -300,
    "INTEGER": 2**31 - 1,
    "BIGINT": -(2**63),
    "UTINYINT": 255,
    "UINTEGER": 2**32 - 1,
    "UBIGINT": 2**64 - 1,
    "HUGEINT": -(10**30),
    "REAL": 1.5,
    "DOUBLE": 1e-300,
    "DECIMAL(9,2)": Decimal("-0.05"),
    "DECIMAL(38,9)": Decimal("12345678901234567890123456789.000000001"),
    "VARCHAR": 'tab\t "é" \\N\n',
    "ENUM('low', 'high')": "high",
    "BLOB": b"\0\xff\\",
    "DATE": date(1999, 12, 31),
    "TIME": time(23, 59, 59, 999999),
    "TIMESTAMP": datetime(1969, 12, 31, 23, 59, 59, 500000),
    "TIMESTAMP_NS": datetime(2024, 2, 29, 1, 2, 3, 4),
    "TIMESTAMPTZ": datetime(2024, 2, 29, 1, 2, 3, tzinfo=timezone.utc),
    "INTERVAL": timedelta(days=-3, microseconds=7),
    "UUID": uuid.UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6"),
    "INTEGER[]": [1, None, 3],
    "UINTEGER[]": [7],
    "VARCHAR[]": ["", "NULL", 'a,"b"\\', None],
    "DECIMAL(9,2)[]": [Decimal("1.50"), Decimal("200.00")],
    "JSON": {"a": [1, None]},
    "STRUCT(a INTEGER, b VARCHAR[])": {"a": 1, "b": ["x"]},
    "MAP(VARCHAR, INTEGER)": {"k": 2},
}
CREATE = f"CREATE TABLE t ({', '.join(f'c{at} {name}' for at, name in enumerate(VALUES))})"
ROWS = [tuple(VALUES.values()), (None,) * len(VALUES)]


def with_json(convert):
    return [tuple(convert(it) if isinstance(it, dict) else it for it in row) for row in ROWS]


@pytest.mark.parametrize("form", ["t", "b"])
def test_psycopg_writes_and_reads_every_type(server, form):
    with server.connect() as con:
        con.execute(CREATE)
        insert = f"INSERT INTO t VALUES ({', '.join([f'%{form}'] * len(VALUES))})"
        con.cursor().executemany(insert, with_json(Json))
        assert con.execute("FROM t", binary=form == "b").fetchall() == ROWS


@pytest.mark.parametrize("form", ["text", "csv", "binary"])
def test_what_is_copied_out_can_be_copied_in(server, form):
    with server.connect() as con, con.cursor() as cursor:
        con.execute(CREATE)
        cursor.executemany(
            f"INSERT INTO t VALUES ({', '.join(['%s'] * len(VALUES))})", with_json(Json)
        )
        with cursor.copy(f"COPY t TO STDOUT (FORMAT {form})") as copy:
            data = b"".join(copy)
        with cursor.copy(f"COPY t FROM STDIN (FORMAT {form})") as copy:
            copy.write(data)
        assert cursor.rowcount == 2
        assert con.execute("FROM t").fetchall() == ROWS * 2


def test_asyncpg_writes_and_reads_every_type(server):
    async def run():
        con, rows = await asyncpg.connect(server.url), with_json(json.dumps)
        await con.execute(CREATE)
        places = ", ".join(f"${at + 1}" for at in range(len(VALUES)))
        await con.executemany(f"INSERT INTO t VALUES ({places})", rows)
        await con.copy_records_to_table("t", records=rows)
        await con.set_type_codec("json", schema="pg_catalog", encoder=str, decoder=json.loads)
        assert [tuple(row) for row in await con.fetch("FROM t")] == ROWS * 2
        # A cursor is a portal, so the endless query runs only as far as it is read.
        async with con.transaction():
            cursor = await con.cursor("FROM range(1000000000000000)")
            assert [row[0] for row in await cursor.fetch(3) + await cursor.fetch(1)] == [0, 1, 2, 3]
        await con.close()

    asyncio.run(run())
