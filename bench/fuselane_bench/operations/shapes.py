"""Operator shapes. Each is timed at two sizes, ten times apart, to show how its time grows."""

from collections.abc import Iterator

from .case import Case


def shapes(rows: int) -> Iterator[Case]:
    """The same names at every size."""
    numbers = f"SELECT i AS id, i * 7919 % {max(rows // 10, 1)} AS g, i * 48271 % 65521 AS x"
    setup = [f"CREATE OR REPLACE TABLE t AS {numbers} FROM range({rows}) r(i)"]
    in_groups = "SELECT max(r), count(r) FROM (SELECT {} AS r FROM t GROUP BY g) s"
    for call in (
        "first(x ORDER BY id DESC)",
        "string_agg(CAST(x AS VARCHAR), ',' ORDER BY id)",
        "count(DISTINCT x)",
        "sum(DISTINCT x)",
        "stddev(x)",
        "median(x)",
    ):
        yield Case(f"{call} in groups of ten rows", in_groups.format(call), setup)
