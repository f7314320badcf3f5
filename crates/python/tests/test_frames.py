import gc
from datetime import date, timedelta
from decimal import Decimal
from html.parser import HTMLParser

import pandas
import polars
import pyarrow
import pyarrow.dataset
import pytest

import fuselane

DATA = {
    "n": [2**60 + 1, None, 3],
    "s": ["a", "a longer text than a view holds", None],
    "price": [Decimal("0.10"), None, Decimal("-7.25")],
    "day": [None, date(2024, 2, 29), date(1969, 1, 1)],
    "ok": [True, None, False],
    "nothing": [None, None, None],
}
ROWS = list(zip(*DATA.values(), strict=True))
TABLE = pyarrow.table(DATA)

FRAMES = {
    "table": lambda: TABLE,
    "slices": lambda: pyarrow.concat_tables([TABLE[:1], TABLE[:0], TABLE[1:]]),
    "batch": lambda: TABLE.to_batches()[0],
    "reader": TABLE.to_reader,
    "dataset": lambda: pyarrow.dataset.dataset(TABLE),
    "pandas": lambda: pandas.DataFrame({**DATA, "n": pandas.array(DATA["n"], "Int64")}),
    "pandas over arrow": lambda: TABLE.to_pandas(types_mapper=pandas.ArrowDtype),
    "polars": lambda: polars.DataFrame(DATA),
    "lazy polars": lambda: polars.LazyFrame(DATA),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_registered_data_can_be_read_again_and_again(con, kind):
    con.register('an "odd" name', FRAMES[kind]())
    gc.collect()
    for _ in range(2):
        assert con.sql('FROM "an ""odd"" name"').fetchall() == ROWS
    assert con.sql("SHOW TABLES").fetchall() == [('an "odd" name',)]
    con.unregister('an "odd" name')
    assert con.sql("SHOW TABLES").fetchall() == []


def test_a_result_becomes_each_kind_of_frame(con):
    con.register("t", TABLE)
    result = con.sql("FROM t")
    assert result.arrow().equals(TABLE)
    assert pyarrow.table(result).equals(TABLE)
    assert pyarrow.schema(result) == TABLE.schema
    assert result.pl().rows() == list(result) == ROWS
    frame = result.df(exact=True, date_as_object=True)
    assert [tuple(None if pandas.isna(v) else v for v in row) for row in frame.values] == ROWS
    assert result.df()["price"].dropna().tolist() == [0.1, -7.25]
    empty = con.sql("FROM t WHERE false")
    assert empty.df().shape == empty.pl().shape == empty.arrow().shape == (0, len(DATA))


def test_pandas_gets_numbers_and_dates_that_it_can_work_with(con):
    texts = ["0.1", "19.99", "123456789012345678.123456789", "-9007199254740.993", "0.000000001"]
    frame = con.sql(
        "SELECT unnest(?)::DECIMAL(38, 9) AS price, DATE '2024-02-29' AS day", [texts]
    ).df()
    assert frame["price"].tolist() == [float(text) for text in texts]
    assert frame.dtypes.astype(str).tolist() == ["float64", "datetime64[us]"]
    assert "price" in frame.describe()
    assert con.sql("SELECT DATE '2024-01-01' + 200000000 AS far").df()["far"].dtype.kind == "M"


def test_the_names_that_duckdb_has(con, tmp_path):
    con.register("t", TABLE)
    result = con.table("t")
    assert result.shape == result.fetchdf().shape == con.execute("FROM t").fetchdf().shape == (3, 6)
    assert result.to_arrow_table().equals(result.to_arrow_reader(2).read_all())
    arrays = result.fetchnumpy()
    assert arrays["n"].tolist() == DATA["n"] and arrays["ok"].tolist() == DATA["ok"]
    assert arrays["price"].dtype == "float64"
    con.sql(f"COPY t TO '{tmp_path}/t.parquet'")
    assert con.read_parquet(tmp_path / "t.parquet").fetchall() == ROWS
    (tmp_path / "t.csv").write_text("a;b\n1;-\n")
    read = con.read_csv(tmp_path / "t.csv", sep=";", na_values="-", dtype={"a": "DOUBLE"})
    assert (read.fetchall(), read.types[0]) == ([(1.0, None)], "DOUBLE")


def test_types_and_names_that_frames_lack(con):
    uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    result = con.sql(
        "SELECT INTERVAL '1 month 1 hour' AS a, ?::UUID AS a, sum(range) AS a_1 FROM range(4)",
        [uuid],
    )
    expected = {"a": [timedelta(days=30, hours=1)], "a_2": [uuid], "a_1": [6]}
    assert result.df().to_dict("list") == result.pl().to_dict(as_series=False) == expected
    assert result.df()["a_1"].dtype == "int64"


def test_pandas_indexes_categories_and_gaps(con):
    frame = pandas.DataFrame({"k": pandas.Categorical(["b", "a", "b"]), 7: [1.0, None, 3.0]})
    con.register("filtered", frame.iloc[[2, 1]])
    assert con.sql("FROM filtered").fetchall() == [("b", 3.0), ("a", None)]
    con.register("grouped", frame.groupby("k", observed=True).size())
    assert con.sql("FROM grouped").fetchall() == [("a", 1), ("b", 2)]


def test_few_texts_are_read_as_codes_from_frames_and_from_the_files_of_polars(con, tmp_path):
    kinds = ["b", None, "é", "a longer text than a view holds", "b"] * 40_000
    expected = [("a longer text than a view holds", 40_000), ("b", 80_000), ("é", 40_000)]
    halves = [pyarrow.array(half).dictionary_encode() for half in (kinds[:7], kinds[7:][::-1])]
    polars.DataFrame({"k": kinds}).write_parquet(tmp_path / "kinds.parquet")
    con.register("categories", pandas.DataFrame({"k": pandas.Categorical(kinds)}))
    con.register("chunks", pyarrow.table({"k": pyarrow.chunked_array(halves)}))
    for source in ["categories", "chunks", f"'{tmp_path}/kinds.parquet'"]:
        counts = "SELECT k, count(*) FROM {} WHERE k > '' GROUP BY k ORDER BY k"
        assert con.sql(counts.format(source)).fetchall() == expected
        assert "dictionary_codes" in str(
            con.sql(f"EXPLAIN (HIRES) {counts.format(source)}").fetchall()
        )
        con.execute(f"CREATE OR REPLACE TABLE kept AS FROM {source}")
        assert con.sql(counts.format("kept")).fetchall() == expected


def test_what_cannot_be_registered(con):
    def failing():
        yield from TABLE.to_batches()
        raise ValueError("the source broke")

    cases = [
        (42, "cannot register"),
        (pandas.DataFrame({"mixed": [1, "a"]}), 'column "mixed"'),
        (polars.DataFrame({"things": [object()]}), 'column "things"'),
        (polars.Series("wide", [2**127 - 1], polars.Int128), 'column "wide"'),
        (pandas.DataFrame(), "needs a column"),
        (pyarrow.chunked_array([[1]]), "cannot read the Arrow data"),
        (pyarrow.RecordBatchReader.from_batches(TABLE.schema, failing()), "the source broke"),
    ]
    for frame, message in cases:
        with pytest.raises(fuselane.DatabaseError, match=message):
            con.register("t", frame)


def test_a_query_may_name_the_callers_frames(con):
    wanted = con.sql("SELECT 3 AS n")
    sales = pandas.DataFrame({"n": [1, 3]})
    assert con.execute("FROM sales JOIN wanted USING (n)").fetchall() == list(wanted)
    assert con.sql("SHOW TABLES").fetchall() == []
    with pytest.raises(fuselane.ProgrammingError, match='"sales" does not exist'):
        con.execute("CREATE TABLE log AS SELECT 1; FROM sales")
    with pytest.raises(fuselane.ProgrammingError, match='"DATA" does not exist'):
        con.execute("FROM DATA")
    with pytest.raises(fuselane.ProgrammingError, match="read-only"):
        con.execute("DELETE FROM sales")
    con.execute("CREATE TABLE sales AS SELECT 9 AS n")
    assert len(con.sql("FROM sales")) == 1 != len(sales)


def test_a_stream_is_read_in_order_and_may_be_left(con):
    parts = list(con.stream("FROM range(?)", [100_000]))
    assert len(parts) > 1
    assert [row[0] for part in parts for row in part] == list(range(100_000))
    assert next(con.stream("FROM range(2000000000)")).fetchone() == (0,)
    with pytest.raises(fuselane.DataError, match="zero"):
        list(con.stream("SELECT 1 / (range - 50000) FROM range(100000)"))


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.seen = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.seen.append((tag, dict(attributes)))


def test_a_notebook_shows_the_roofline_page_in_a_sandbox(con):
    result = con.sql("EXPLAIN (ANALYZE, FORMAT HTML) SELECT max(range || '\"><img>') FROM range(9)")
    [(tag, attributes)] = Tags(result._repr_html_()).seen
    assert (tag, attributes["srcdoc"]) == ("iframe", result.fetchone()[0])
    assert "allow-same-origin" not in attributes["sandbox"] and "<svg" in attributes["srcdoc"]


def test_displays_shorten_results_and_keep_text_as_text(con):
    text = "<!doctype html><script>\x1b"
    result = con.sql('SELECT ? AS "<img>", range FROM range(1000)', [text])
    assert not {"script", "img", "iframe"} & {tag for tag, _ in Tags(result._repr_html_()).seen}
    assert "&lt;script&gt;" in result._repr_html_() and ">999<" in result._repr_html_()
    assert "iframe" not in con.sql("SELECT ? AS plan", [text])._repr_html_()
    assert repr(result).endswith("1000 rows (20 shown), 2 columns") and "\x1b" not in repr(result)
    assert repr(con.sql("SELECT '日本' AS a, NULL::INT AS b")).splitlines()[1:5] == [
        "│ a       │       b │",
        "│ VARCHAR │ INTEGER │",
        "├─────────┼─────────┤",
        "│ 日本    │    NULL │",
    ]
    plan = con.sql("EXPLAIN SELECT 1")
    assert repr(plan) == plan.fetchone()[0].rstrip()
