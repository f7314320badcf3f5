"""Jobs on JSON: fields of a column, and a file of JSON Lines."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from .case import Case

_EVENT = """json_object(
    'id', i, 'kind', 'kind' || i * 7919 % 12, 'at', make_timestamp((1700000000 + i * 7) * 1000000),
    'user', json_object('id', i * 48271 % 100003, 'country', 'c' || i * 31 % 40, 'pro', i % 5 = 0),
    'url', 'https://shop.example/items/' || i * 7919 % 1000003 || '?ref=mail',
    'tags', json_array('t' || i % 7, 't' || i % 11), 'ms', i * 7919 % 5000)"""
_FIELDS = {
    "one field": "SELECT body ->> 'kind' AS k, count(*) FROM events GROUP BY k",
    "four fields": "SELECT body -> 'user' ->> 'country' AS c, sum((body ->> 'ms')::INTEGER), "
    "max(body ->> 'url') FROM events WHERE (body ->> 'kind') <> 'kind3' GROUP BY c",
    "wildcard": "SELECT sum(len(body ->> '$.tags[*]')) FROM events",
    "from_json": """SELECT sum(from_json(body, '{"ms": "INTEGER"}').ms) FROM events""",
}
_FILE_QUERIES = {
    "count": "SELECT count(*) FROM {}",
    "groups": "SELECT kind, count(*), sum(ms) FROM {} GROUP BY kind",
    "struct": """SELECT "user".country AS c, count(*), max("at") FROM {} GROUP BY c""",
    "list": "SELECT count(*) FROM {} WHERE list_contains(tags, 't3')",
    "first rows": "SELECT id, url FROM {} LIMIT 5",
}


def document_jobs(rows: int) -> Iterator[Case]:
    table = f"CREATE OR REPLACE TABLE events AS SELECT {_EVENT} AS body FROM range({rows}) r(i)"
    for name, query in _FIELDS.items():
        yield Case(f"JSON column, {name}", query, [table])
    with tempfile.TemporaryDirectory() as folder:
        path = f"'{Path(folder, 'events.jsonl')}'"
        copy = f"COPY events TO {path} (FORMAT csv, HEADER false, DELIMITER '|', QUOTE '`')"
        for name, query in _FILE_QUERIES.items():
            yield Case(f"JSON Lines, {name}", query.format(path), [table, copy])
