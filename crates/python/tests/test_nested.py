"""Lists, structs and maps agree with PyArrow, whole and in parts."""

import os
import random
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import polars
import pyarrow
import pyarrow.parquet
import pytest
from pyarrow import types

import fuselane

LEAVES = [
    (pyarrow.bool_(), [True, False]),
    (pyarrow.int8(), [-128, 0, 5]),
    (pyarrow.int32(), [-(2**31), 0, 7]),
    (pyarrow.int64(), range(-500, 2**40, 2**30)),
    (pyarrow.float32(), [0.5, 0.0, -3.0]),
    (pyarrow.float64(), [0.1, 0.0, -1e300]),
    (pyarrow.decimal128(4, 1), [Decimal("-999.9"), Decimal("0.5")]),
    (pyarrow.decimal128(9, 2), [Decimal("-0.01"), Decimal("12.00")]),
    (pyarrow.decimal128(30, 0), [Decimal(-(10**25)), Decimal(1)]),
    (pyarrow.date32(), [date(1970, 1, 1), date(2024, 2, 29)]),
    (pyarrow.timestamp("us"), [datetime(1969, 12, 31, 23, 59), datetime(2024, 2, 29)]),
    (pyarrow.string(), ["", "é", "long " * 9, *map(str, range(200))]),
    (pyarrow.string(), ["", "a"]),
    (pyarrow.binary(), [b"", b"\0\xff"]),
]
PUBLIC = [
    "parquet/list_columns",
    "parquet/nested_lists.snappy",
    "parquet/nested_maps.snappy",
    "parquet/nullable.impala",
    "parquet/nulls.snappy",
    "parquet/datapage_v2.snappy",
]


def shape(rng, name, depth):
    """A field, and a function that makes values for it."""
    kind = rng.choice("llsssm" + "vvv" * (depth < 3)) if depth else "v"
    count = rng.randint(1, 3) if kind == "s" else int(kind != "v")
    parts = [shape(rng, f"f{at}", depth - 1) for at in range(count)]
    leaf, choices = rng.choice(LEAVES)
    nulls = rng.choice([0, 0, 0.02, 0.3])

    def make():
        length = 30 if rng.random() < 0.01 else rng.randrange(4)
        if rng.random() < nulls:
            return None
        if kind == "l":
            return [parts[0][1]() for _ in range(length)]
        if kind == "m":
            return [(f"k{at}", parts[0][1]()) for at in range(length)]
        return {field.name: own() for field, own in parts} if parts else rng.choice(choices)

    if kind == "l":
        leaf = pyarrow.list_(parts[0][0])
    elif kind == "m":
        leaf = pyarrow.map_(pyarrow.string(), parts[0][0].type)
    elif kind == "s":
        leaf = pyarrow.struct([field for field, _ in parts])
    is_required = not nulls and kind != "v" and depth == 3
    return pyarrow.field(name, leaf, nullable=not is_required), make


def parts(sql, of, values):
    """Every expression that takes a part of the values, with what it gives."""
    yield sql, values
    if types.is_struct(of):
        for field in of:
            own = [value and value[field.name] for value in values]
            yield from parts(f'{sql}."{field.name}"', field.type, own)
    elif types.is_list(of):
        yield f"len({sql})", [None if value is None else len(value) for value in values]
        yield from parts(f"{sql}[-1]", of.value_type, [v[-1] if v else None for v in values])


def check(con, source, table, condition="true", rows=slice(None)):
    for name in table.column_names:
        values = table[name].to_pylist(maps_as_pydicts="strict")[rows]
        for sql, expected in parts(f'"{name}"', table[name].type, values):
            found = con.sql(f"SELECT {sql} FROM {source} WHERE {condition}").fetchall()
            assert [value for (value,) in found] == expected, (sql, table[name].type)


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_agree_with_pyarrow(con, tmp_path, seed):
    rng = random.Random(seed)
    (field, make), rows = shape(rng, "v", 3), 600
    schema = pyarrow.schema([field, pyarrow.field("n", pyarrow.int32())])
    columns = [[make() for _ in range(rows)], [row % 7 for row in range(rows)]]
    table, path = pyarrow.table(columns, schema=schema), tmp_path / "t.parquet"
    pyarrow.parquet.write_table(
        table,
        path,
        row_group_size=rng.choice([250, rows]),
        data_page_size=rng.choice([1, 1 << 20]),
        write_batch_size=rng.choice([5, 64]),
        data_page_version=rng.choice(["1.0", "2.0"]),
        use_dictionary=rng.random() < 0.6,
        dictionary_pagesize_limit=rng.choice([100, 1 << 20]),
        store_decimal_as_integer=rng.random() < 0.5,
    )
    check(con, f"'{path}'", table)
    check(con, f"'{path}'", table, "n = 3", slice(3, None, 7))
    con.register("given", table.slice(9))
    check(con, "given", table.slice(9))
    con.execute(f"CREATE TABLE t AS FROM '{path}'; COPY t TO '{path}'")
    check(con, "t", table)
    assert con.sql("FROM t").arrow().to_pylist() == table.to_pylist()
    assert pyarrow.parquet.read_table(path).to_pylist() == table.to_pylist()


@pytest.mark.skipif("FUSELANE_TEST_DATA" not in os.environ, reason="needs the public files")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_agree_with_pyarrow(con, name):
    path = Path(os.environ["FUSELANE_TEST_DATA"], f"{name}.parquet")
    check(con, f"'{path}'", pyarrow.parquet.read_table(path))


def test_lists_and_dicts_are_parameters_and_results(con):
    value = {"tags": ["a", None], "grid": [[1.5], []], "day": date(2024, 1, 2)}
    assert con.execute("SELECT $1, $1.tags[1], 2 IN $2", [value, [1, 2]]).fetchall() == [
        (value, "a", True)
    ]
    assert con.sql("SELECT MAP {1: [2]}").fetchall() == [({1: [2]},)]
    frame = polars.DataFrame({"v": [value, None]})
    con.register("frame", frame)
    assert con.sql("FROM frame").pl().equals(frame)
    assert list(con.sql("SELECT v.tags FROM frame").df()["tags"][0]) == ["a", None]


def test_a_list_that_holds_itself_is_refused(con):
    endless = []
    endless.append(endless)
    with pytest.raises(fuselane.Error, match="deep"):
        con.execute("SELECT ?", [endless])


@pytest.mark.parametrize("period", [300, 10**9])
def test_pyarrow_reads_the_pages_and_statistics_that_we_write(con, tmp_path, period):
    numbers = {
        "tiny": "(n % 200 - 100)::TINYINT",
        "short": "(n * 7 % 65536)::USMALLINT",
        "word": "(n * 2654435761 % 4294967296)::UINTEGER",
        "long": "(n::HUGEINT * 11400714819323198485 % 18446744073709551616)::UBIGINT",
        "single": "(n / -7e0 + 20)::REAL",
        "id": "md5(n::VARCHAR)::UUID",
    }
    others = {
        "items": "[CASE WHEN k <> 2 THEN {a: nullif(k * n, 3), b: k = 1, c: range(k % 3)} END"
        " FOR k IN range(n % 5 + (n = 77)::INT * 25000)]",
        "pairs": "MAP {'a' || n % 9: [n, NULL]::BIGINT[2], 'b': NULL}",
    }
    columns = (
        f"CASE WHEN i % {11 + at} > 0 THEN {sql} END AS {name}"
        for at, (name, sql) in enumerate((numbers | others).items())
    )
    rows = f"SELECT i, i % {period} AS n FROM range(45000) r(i)"
    path = tmp_path / "t.parquet"
    con.execute(f"CREATE TABLE t AS SELECT {', '.join(columns)} FROM ({rows}); COPY t TO '{path}'")
    expected = con.sql("FROM t").arrow().to_pylist()
    assert con.sql(f"FROM '{path}'").arrow().to_pylist() == expected
    assert pyarrow.parquet.read_table(path).to_pylist() == expected
    group = pyarrow.parquet.read_metadata(path).row_group(0)
    for at, name in enumerate(numbers):
        values = [getattr(row[name], "bytes", row[name]) for row in expected]
        present = [value for value in values if value is not None]
        statistics = group.column(at).statistics
        assert statistics.null_count == len(values) - len(present)
        # PyArrow does not know the order that the file declares for floats.
        if name != "single":
            assert (statistics.min, statistics.max) == (min(present), max(present)), name
        for end in ("min", "max"):
            sql = f"SELECT count(*) FROM {{}} WHERE {name} = (SELECT {end}({name}) FROM t)"
            assert (
                con.sql(sql.format(f"'{path}'")).fetchall() == con.sql(sql.format("t")).fetchall()
            )
