"""Operator shapes. Each is timed at two sizes, ten times apart, to show how its time grows."""

from collections.abc import Iterator

from .case import Case, kept


def shapes(rows: int) -> Iterator[Case]:
    """The same names at every size."""
    for family in (groups, inequality_joins, asof_joins, windows, long_lists):
        yield from family(rows)


def table(name: str, columns: str, rows: int) -> str:
    return f"CREATE OR REPLACE TABLE {name} AS SELECT {columns} FROM range({max(rows, 1)}) r(i)"


def groups(rows: int) -> Iterator[Case]:
    numbers = f"i AS id, i * 7919 % {max(rows // 10, 1)} AS g, i * 48271 % 65521 AS x"
    in_groups = "SELECT max(r), count(r) FROM (SELECT {} AS r FROM t GROUP BY g) s"
    for call in (
        "first(x ORDER BY id DESC)",
        "string_agg(CAST(x AS VARCHAR), ',' ORDER BY id)",
        "count(DISTINCT x)",
        "sum(DISTINCT x)",
        "stddev(x)",
        "median(x)",
    ):
        setup = [table("t", numbers, rows)]
        yield Case(f"{call} in groups of ten rows", in_groups.format(call), setup)


def inequality_joins(rows: int) -> Iterator[Case]:
    """A row of `a` has about one match. The sides are small, since some peers test every pair."""
    rows = max(rows // 50, 10)
    place = f"i * 48271 % {rows} * 10"
    start = f"i * 7919 % {rows} * 10"
    moment = "TIMESTAMP '2024-01-01' + INTERVAL 1 SECOND * ({})"
    setup = [
        table(
            "a",
            f"i AS id, i % 5 AS k, {place} + i % 7 AS x, {place} / 10.0::DOUBLE + 0.25 AS d, "
            f"{moment.format(place)} AS t, printf('%09d', {place}) AS s",
            rows,
        ),
        table(
            "b",
            f"i AS id, i % 5 AS k, {start} AS low, {start} + i % 19 AS high, "
            f"{start} / 10.0::DOUBLE AS d, {moment.format(start)} AS t, "
            f"printf('%09d', {start}) AS first, printf('%09d', {start} + i % 19) AS last",
            rows,
        ),
    ]
    conditions = {
        "BETWEEN": "a.x BETWEEN b.low AND b.high",
        "a key and BETWEEN": "a.k = b.k AND a.x BETWEEN b.low AND b.high",
        "text BETWEEN": "a.s BETWEEN b.first AND b.last",
        "overlapping intervals": "a.x < b.high AND a.x + 5 > b.low",
        "a band of time": "b.t BETWEEN a.t - INTERVAL 15 SECOND AND a.t + INTERVAL 5 SECOND",
        "a band of doubles": "abs(a.d - b.d) < 0.5",
        "two inequalities": "a.x > b.low AND a.d < b.d + 1",
        "OR": "a.x = b.low OR a.id = b.id",
    }
    totals = "SELECT count(*), sum(a.id), sum(b.id) FROM a {} JOIN b ON {}"
    for name, condition in conditions.items():
        yield Case(f"join on {name}", totals.format("INNER", condition), setup)
    for kind in ("LEFT", "FULL"):
        for name in ("BETWEEN", "OR"):
            yield Case(f"{kind} JOIN on {name}", totals.format(kind, conditions[name]), setup)
        one_sided = "a.id < 3 AND a.x <> b.low"
        yield Case(f"{kind} JOIN with a one-sided condition", totals.format(kind, one_sided), setup)
    for name in ("BETWEEN", "OR"):
        test = f"NOT EXISTS (FROM b WHERE {conditions[name]})"
        yield Case(f"NOT EXISTS with {name}", f"SELECT count(*) FROM a WHERE {test}", setup)
    pairs = "SELECT count(*), sum(b.id) FROM a JOIN b ON a.x < b.low"
    yield Case("join on one inequality", pairs, setup, output_grows=True)
    patterns = "(SELECT substr(first, 5, 4) AS word FROM b WHERE id < 200) p"
    like = f"SELECT count(*) FROM a JOIN {patterns} ON a.s LIKE '%' || word || '%'"
    yield Case("join on a computed LIKE pattern", like, setup)


def asof_joins(rows: int) -> Iterator[Case]:
    columns = (
        "'S' || (i * {} % 499) AS symbol, TIMESTAMP '2024-01-01' + to_seconds({}) AS t, i AS id"
    )
    setup = [
        table("trade", columns.format(7919, f"i * 48271 % {rows}"), rows),
        table("quote", columns.format(101, "i * 2"), rows // 2),
    ]
    joined = "SELECT count(*), sum(q.id) FROM trade t ASOF {} JOIN quote q ON t.t >= q.t{}"
    same = " AND t.symbol = q.symbol"
    yield Case("ASOF join", joined.format("", ""), setup)
    yield Case("ASOF join by a key", joined.format("", same), setup)
    tolerance = same + " AND t.t - q.t <= INTERVAL 5 MINUTE"
    yield Case(
        "ASOF LEFT join with a tolerance",
        joined.format("LEFT", tolerance),
        setup,
        duckdb="SELECT count(*), sum(q.id) FILTER (t.t - q.t <= INTERVAL 5 MINUTE) "
        f"FROM trade t ASOF LEFT JOIN quote q ON t.t >= q.t{same}",
    )


def windows(rows: int) -> Iterator[Case]:
    columns = (
        f"i AS id, i * 7919 % 97 AS few, i * 7919 % {max(rows // 20, 1)} AS many, "
        "i * 48271 % 1000003 AS x, (i * 48271 % 65521) / 8.0::DOUBLE AS d, i % 1000 AS small"
    )
    setup = [table("t", columns, rows)]
    frames = {
        "moving": "ORDER BY id ROWS BETWEEN 100 PRECEDING AND CURRENT ROW",
        "wide": "PARTITION BY few ORDER BY id ROWS BETWEEN 5000 PRECEDING AND 5000 FOLLOWING",
        "running": "PARTITION BY few ORDER BY id",
    }
    calls = (
        "sum(x)",
        "avg(d)",
        "max(d)",
        "median(d)",
        "quantile_cont(d, 0.9)",
        "quantile_disc(x, 0.25)",
        "stddev(d)",
        "corr(d, x)",
        "arg_max(id, x)",
        "count(DISTINCT small)",
    )
    summary = "SELECT count(r), avg(r)::DOUBLE FROM (SELECT {} AS r FROM t) s"
    for name, frame in frames.items():
        for call in calls:
            # DuckDB's correlation of one row is NaN, where PostgreSQL's is NULL.
            value = "nullif({}, 'nan')" if call.startswith("corr") else "{}"
            over = value.format(f"{call} OVER ({frame})")
            yield Case(f"{name} {call}", summary.format(over), setup)
    ranged = "sum(d) OVER (ORDER BY x RANGE BETWEEN 500 PRECEDING AND 500 FOLLOWING)"
    yield Case("sum over a RANGE", summary.format(ranged), setup)
    yield Case("row_number with all ties", summary.format("row_number() OVER (ORDER BY 1)"), setup)
    for key in ("few", "many"):
        top = f"FROM t QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY x DESC, id) <= 3"
        yield kept(f"top three of {key} partitions", f"SELECT * {top}", setup, "sum(id)")


def long_lists(rows: int) -> Iterator[Case]:
    columns = "i * 7919 % 7001 AS n, i * 13 % 50 AS m, 'w' || (i * 48271 % 700001) AS s"
    setup = [table("t", columns, rows // 10)]
    branches = " ".join(f"WHEN 'w{i * 7}' THEN 'v{i % 90}'" for i in range(5000))
    mapped = f"SELECT CASE s {branches} ELSE 'other' END AS v, count(*) FROM t GROUP BY v"
    yield Case("a text CASE of 5,000 branches", mapped, setup)
    pairs = ", ".join(f"({i}, {i * 3 % 50})" for i in range(5000))
    yield Case("IN 5,000 pairs", f"SELECT count(*) FROM t WHERE (n, m) IN ({pairs})", setup)
    for width in (10, 1000):
        wide = ", ".join(f"i * {n + 1} % 1009 AS c{n}" for n in range(width))
        setup = [table("t", f"i AS id, {wide}", 3 * rows // width)]
        long = "UNPIVOT t ON COLUMNS(* EXCLUDE (id)) INTO NAME name VALUE amount"
        summary = f"SELECT name, sum(amount), max(id) FROM ({long}) GROUP BY name"
        yield Case(f"UNPIVOT of {width:,} columns", summary, setup)
    setup = [table("t", "i AS id, i * 48271 % 65521 AS x", rows)]
    union = " UNION ALL ".join(f"SELECT id, x + {n} AS x FROM t" for n in range(8))
    yield Case("UNION ALL into a sum", f"SELECT sum(x), max(id) FROM ({union})", setup)
