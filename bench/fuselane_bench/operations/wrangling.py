"""Twenty everyday jobs in the manner of the h2o benchmark. Their results are kept as tables."""

from collections.abc import Iterator

from .case import Case, kept


def _tables(rows: int) -> list[str]:
    def pick(seed: int, count: int) -> str:
        return f"(((i + 1) * {seed} % 2147483647 * ((i + 3) * 48271 % 65521) + i) % {count})"

    def label(seed: int, count: int, digits: int) -> str:
        return f"'id' || lpad(CAST({pick(seed, count)} AS VARCHAR), {digits}, '0')"

    many = max(rows // 100, 1)
    instant = f"make_timestamp(1600000000000000 + {pick(1597334677, 90_000_000)} * 1000000)"
    x = {
        "id": "i",
        "id1": label(2654435761, 100, 3),
        "id2": label(2246822519, 100, 3),
        "id3": label(3266489917, many, 10),
        "id4": pick(668265263, 100),
        "id5": pick(374761393, 100),
        "id6": pick(1181783497, many),
        "v1": f"{pick(2869860233, 5)} + 1",
        "v2": f"{pick(1103515245, 15)} + 1",
        "v3": f"CASE WHEN i % 20 <> 7 THEN CAST({pick(214013, 10**8)} AS DOUBLE) / 1000000 END",
        "other": pick(1664525, rows + rows // 10),
        "seen": instant,
        "seen_text": f"strftime({instant}, '%d/%m/%Y %H:%M:%S')",
        "email": f"' Us.' || {pick(22695477, rows)} || '@Mail' || {pick(69069, 300)} || '.example'",
        "amount_text": f"'$' || CAST({pick(134775813, 10**7)} * 0.01 AS VARCHAR)",
    }
    columns = ", ".join(f"{value} AS {name}" for name, value in x.items())
    weight = f"CAST({pick(2654435761, 10**6)} AS DOUBLE) / 1000 AS w"
    padded = "'id' || lpad(CAST(i AS VARCHAR), 10, '0')"
    return [
        f"CREATE OR REPLACE TABLE x AS SELECT {columns} FROM range({rows}) r(i)",
        f"CREATE OR REPLACE TABLE medium AS SELECT i AS id6, {padded} AS id3, {weight} "
        f"FROM range({many}) r(i) WHERE i % 10 <> 3",
        f"CREATE OR REPLACE TABLE big AS SELECT i * 7919 % {rows} AS other, {weight} "
        f"FROM range({rows}) r(i)",
    ]


_ALL_KEYS = "id1, id2, id3, id4, id5, id6"
_RANK = "row_number() OVER (PARTITION BY id6 ORDER BY v3 DESC)"
_JOBS = {
    "sum by one key": ("SELECT id1, sum(v1) AS a FROM x GROUP BY id1", "sum(a), max(a)"),
    "sum by two keys": ("SELECT id1, id2, sum(v1) AS a FROM x GROUP BY id1, id2", "sum(a), max(a)"),
    "sum and mean in many groups": (
        "SELECT id3, sum(v1) AS a, avg(v3) AS b FROM x GROUP BY id3",
        "max(a), sum(b)",
    ),
    "three means": (
        "SELECT id4, avg(v1) AS a, avg(v2) AS b, avg(v3) AS c FROM x GROUP BY id4",
        "sum(a), sum(b), sum(c)",
    ),
    "median and deviation": (
        "SELECT id4, id5, median(v3) AS a, stddev(v3) AS b FROM x GROUP BY id4, id5",
        "sum(a), sum(b)",
    ),
    "range in many groups": ("SELECT id3, max(v1) - min(v2) AS a FROM x GROUP BY id3", "sum(a)"),
    "largest two of each group": (
        f"SELECT id6, v3 FROM x WHERE v3 IS NOT NULL QUALIFY {_RANK} <= 2",
        "sum(v3)",
    ),
    "correlation": ("SELECT id2, id4, corr(v1, v2) AS a FROM x GROUP BY id2, id4", "count(id2)"),
    "group by six keys": (
        f"SELECT {_ALL_KEYS}, sum(v3) AS a, count(*) AS b FROM x GROUP BY {_ALL_KEYS}",
        "sum(a), max(b)",
    ),
    "join on a number": (
        "SELECT id, id1, v3, w FROM x JOIN medium USING (id6)",
        "sum(v3), sum(w)",
    ),
    "left join on text": (
        "SELECT id, id3, v3, w FROM x LEFT JOIN medium USING (id3)",
        "sum(v3), sum(w)",
    ),
    "join of two large tables": (
        "SELECT id, id3, v3, w FROM x JOIN big USING (other)",
        "sum(v3), sum(w)",
    ),
    "latest row of each key": (
        "SELECT id, id6, seen, v3 FROM x "
        "QUALIFY row_number() OVER (PARTITION BY id6 ORDER BY seen DESC, id) = 1",
        "sum(id)",
    ),
    "running total and change": (
        "SELECT id, sum(v2) OVER w AS a, v3 - lag(v3) OVER w AS b FROM x "
        "WINDOW w AS (PARTITION BY id6 ORDER BY seen, id)",
        "sum(a), max(b)",
    ),
    "clean text": (
        "SELECT id, lower(trim(email)) AS a, split_part(lower(email), '@', 2) AS b FROM x",
        "max(a), min(b), sum(length(a))",
    ),
    "parse dates and amounts": (
        "SELECT id, strptime(seen_text, '%d/%m/%Y %H:%M:%S') AS a, "
        "CAST(replace(amount_text, '$', '') AS DECIMAL(12, 2)) AS b FROM x",
        "max(epoch(a)), sum(b)",
    ),
    "extract with a pattern": (
        "SELECT regexp_extract(email, '@([A-Za-z0-9]+)[.]', 1) AS a, count(*) AS b "
        "FROM x GROUP BY 1",
        "max(a), max(b)",
    ),
    "distinct users by month": (
        "SELECT strftime(seen, '%Y-%m') AS a, id1, count(DISTINCT id6) AS b FROM x GROUP BY 1, 2",
        "max(a), sum(b)",
    ),
    "fill gaps and standardize": (
        "SELECT id, (coalesce(v3, 0) - avg(v3) OVER w) / stddev(v3) OVER w AS a FROM x "
        "WINDOW w AS (PARTITION BY id1)",
        "max(a), min(a)",
    ),
    "sort": ("SELECT id, id1, seen, v3 FROM x ORDER BY id1, seen, id", "sum(id)"),
}


def jobs(rows: int) -> Iterator[Case]:
    setup = _tables(rows)
    for name, (query, summary) in _JOBS.items():
        yield kept(name, query, setup, summary)
