from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import polars
import pyarrow
import pyarrow.dataset
import pytest

import fuselane

N = range(60)
MOMENTS = [datetime(2024, 1, 1) + timedelta(seconds=n) for n in N]
TABLE = pyarrow.table(
    {
        "n": pyarrow.array([None if n % 7 == 0 else n for n in N], pyarrow.int8()),
        "x": [float("nan") if n % 9 == 0 else n / 4 for n in N],
        "s": [f"é{n}" for n in N],
        "price": [Decimal(n) / 4 for n in N],
        "day": [date(2024, 1, 1) + timedelta(n) for n in N],
        "coarse": pyarrow.array(MOMENTS, pyarrow.timestamp("ms")),
        "fine": pyarrow.array(MOMENTS, pyarrow.timestamp("ns")),
        "zoned": pyarrow.array(
            [it.replace(tzinfo=timezone.utc) for it in MOMENTS],
            pyarrow.timestamp("us", "Asia/Tokyo"),
        ),
        "part": pyarrow.array([n % 3 for n in N], pyarrow.int32()),
    }
)
CONDITIONS = [
    "true",
    "n = 8",
    "n > 50 AND part = 1",
    "n < 1000",
    "n IS NULL",
    "x > 10",
    "x BETWEEN 1 AND 3",
    "x = 'NaN'",
    "s LIKE 'é1%'",
    "s > 'é5'",
    "price >= 2.251 AND price < 4",
    "day > DATE '2024-02-20'",
    "day < DATE '12000-01-01'",
    "coarse >= TIMESTAMP '2024-01-01 00:00:50.0001'",
    "fine <= TIMESTAMP '2024-01-01 00:00:05'",
    "zoned < TIMESTAMPTZ '2024-01-01 00:00:05Z'",
]


@pytest.fixture
def folder(tmp_path):
    options = {"partitioning": ["part"], "partitioning_flavor": "hive", "max_rows_per_group": 8}
    pyarrow.dataset.write_dataset(TABLE, tmp_path, format="parquet", **options)
    return tmp_path


def test_a_scan_gives_what_the_whole_table_gives(con, folder):
    dataset = pyarrow.dataset.dataset(folder, partitioning="hive")
    con.register("whole", TABLE)
    for source in (
        dataset,
        dataset.filter(pyarrow.dataset.field("part") < 9),
        pyarrow.dataset.dataset(TABLE),
        polars.from_arrow(TABLE).lazy(),
    ):
        con.register("scanned", source)
        for condition in CONDITIONS:
            for columns in ("count(*)", "part, s, n") if condition == "true" else ("s",):
                query = f"SELECT {columns} FROM {{}} WHERE {condition} ORDER BY ALL"
                expected = con.sql(query.format("whole")).fetchall()
                assert con.sql(query.format("scanned")).fetchall() == expected, condition


def test_a_dataset_skips_the_files_that_a_filter_excludes(con, folder):
    con.register("t", pyarrow.dataset.dataset(folder, partitioning="hive"))
    next(folder.glob("part=2/*")).unlink()
    assert con.sql("SELECT count(s) FROM t WHERE part = 1").fetchone() == (20,)
    with pytest.raises(fuselane.DataError, match="part=2"):
        con.sql("SELECT count(s) FROM t")


def test_a_lazy_frame_computes_only_what_is_asked_for(con):
    frame = polars.LazyFrame({"n": [1, 2], "s": ["10", "none"]})
    con.register("t", frame.with_columns(polars.col("s").cast(polars.Int64)))
    assert con.sql("SELECT sum(n) FROM t").fetchone() == (3,)
    assert con.sql("SELECT s FROM t WHERE n = 1").fetchall() == [(10,)]
    with pytest.raises(fuselane.DataError, match="none"):
        con.sql("SELECT s FROM t")
