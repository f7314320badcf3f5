"""The little that the benchmark must know of SQL text."""

import re
from dataclasses import dataclass
from pathlib import Path

TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|[()]|\b(order\s+by)\b|\blimit\s+(\d+)\s*\Z""",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class Ending:
    body: str
    """The query without its LIMIT."""
    ordered: bool
    limit: int | None


def ending(sql: str) -> Ending:
    """Finds the ORDER BY and the LIMIT of the outermost query."""
    depth, ordered = 0, False
    for token in TOKEN.finditer(sql):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth == 0 and token[1]:
            ordered = True
        if depth == 0 and token[2]:
            return Ending(sql[: token.start()], ordered, int(token[2]))
    return Ending(sql, ordered, None)


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"
