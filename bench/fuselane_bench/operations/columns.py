"""The table on which functions are timed: a column or two of each type, with NULLs."""

import re
from collections.abc import Iterable

VARIANTS = {"distinct": "i", "repeated": "i * 7919 % 1009 % 100"}
"""Each row's key, from which all its values follow."""

_WORDS = "substr('Order Parcel invoice Lane returned Street Müller quickly', 1 + {0} % 27, 18)"
_TEXT = f"{_WORDS} || ' ' || ({{0}} % 10000000) || ' to ' || substr('north east', 1 + {{0}} % 7)"
_DAY = "DATE '1985-01-01' + CAST({0} % 15000 AS INTEGER)"
_INSTANT = "make_timestamp(500000000000000 + {0} * 300007)"
_JSON = """'{{"id":' || {0} || ',"name":"n' || {0} % 999 || '","a":[' || {0} % 7 || ',2,3]}}'"""

VALUES = {
    "boolean": "{0} % 3 = 0",
    "smallint": "CAST({0} % 30000 AS SMALLINT)",
    "integer": "CAST({0} % 2000000 - 500000 AS INTEGER)",
    "bigint": "{0} - 2000000000",
    "ubigint": "CAST({0} AS UBIGINT) * CAST(4000000000 AS UBIGINT)",
    "hugeint": "CAST({0} AS HUGEINT) * 1000000000000000",
    "decimal": "CAST(({0} % 100000000 + 1) * 0.01 AS DECIMAL(15, 2))",
    "real": "CAST(CAST({0} % 1000000 + 1 AS DOUBLE) / 1000 AS REAL)",
    "double": "CAST({0} + 1 AS DOUBLE) / 4294968",
    "varchar": _TEXT,
    "blob": f"encode({_TEXT})",
    "date": _DAY,
    "time": f"CAST({_INSTANT} AS TIME)",
    "timestamp": _INSTANT,
    "timestamptz": f"CAST({_INSTANT} AS TIMESTAMPTZ)",
    "interval": "to_days(CAST({0} % 400 AS INTEGER)) + to_microseconds({0} * 17)",
    "uuid": "CAST('0' || left(md5({0} || ''), 11) || '7aad8127eec99573b0a0' AS UUID)",
    "json": f"CAST({_JSON} AS JSON)",
    "list": "[{0} % 7, {0} % 1000, {0} % 3, {0} % 11, 2][1 : 2 + {0} % 4]",
    "doubles": "CAST([{0} % 7 + 1, {0} % 1000, {0} % 11] AS DOUBLE[])",
    "reals": "CAST([{0} % 7 + 1, {0} % 1000, {0} % 11] AS REAL[])",
    "struct": "{{'a': {0}, 'b': {0} % 7}}",
    "map": "MAP {{'a': {0}, 'k' || {0} % 7: {0} % 11}}",
    # Values for the functions that do not take every value of a type.
    "small": "CAST({0} % 12 + 1 AS INTEGER)",
    "fraction": "CAST({0} + 1 AS DOUBLE) / 4294967300",
    "code": "substr(md5(CAST({0} AS VARCHAR)), 1, 12)",
    "url": "'https://www.host' || {0} % 5000 || '.example/path/' || {0} || '?q=a%20b'",
    "base64": f"base64(encode({_TEXT}))",
    "clock": f"strftime({_INSTANT}, '%d/%m/%Y %H:%M:%S')",
}
"""SQL for each kind of value, from a number below 2³² that looks random."""

_COLUMN = re.compile(r"\b([abc])_([a-z0-9]+)(_text)?\b")
_SEEDS = {"a": (2654435761, 20), "b": (2246822519, 25), "c": (3266489917, 30)}
"""For each of a kind's columns: a multiplier, and how many rows there are to a NULL."""


def column(kind: str, position: int) -> str:
    return f"{'abc'[position % 3]}_{kind}"


def table(variant: str, rows: int, calls: Iterable[str]) -> list[str]:
    """The table `t`, with the columns that the calls name. `a_date_text` is `a_date` printed."""
    found = {match[0]: match for call in calls for match in _COLUMN.finditer(call)}
    columns = ["i AS id", f"i * 7919 % {max(rows // 100, 1)} AS many", "i * 7919 % 10 AS few"]
    for name, match in sorted(found.items()):
        if match[2] in VALUES:
            value = VALUES[match[2]].format(match[1])
            value = f"CAST({value} AS VARCHAR)" if match[3] else value
            columns.append(f"CASE WHEN i % {_SEEDS[match[1]][1]} <> 7 THEN {value} END AS {name}")
    # The second factor scatters the values, which one alone would leave in a lattice.
    numbers = (
        f"((k + 1) * {by} % 2147483647 * ((k + 3) * 48271 % 65521) + k) % 4294967291 AS {name}"
        for name, (by, _) in _SEEDS.items()
    )
    keys = f"SELECT i, {VARIANTS[variant]} AS k FROM range({rows}) r(i)"
    source = f"SELECT i, {', '.join(numbers)} FROM ({keys}) keys"
    return [f"CREATE OR REPLACE TABLE t AS SELECT {', '.join(columns)} FROM ({source}) numbers"]
