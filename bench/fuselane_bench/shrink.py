"""Cuts a query down to a small one that still shows a fault."""

import re
import time
from collections.abc import Callable, Iterator

TOKEN = re.compile(r"'[^']*'|\w+\(|[\w.]+|[<>=|]+|\S")
# A stretch may be dropped if it starts with one of the first, and ends before one of the second.
STARTS = {",", "AND", "OR", "WHERE", "GROUP", "HAVING", "QUALIFY", "FILTER", "WHEN", "UNION"}
STARTS |= {"EXCEPT", "INTERSECT", "JOIN", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI", "WITH"}
ENDS = STARTS | {"FROM", "ORDER", "OVER", "AS", "SELECT", "END", "ELSE", ")"}


def _closing(tokens: list[str], start: int) -> int:
    depth = 0
    for index in range(start, len(tokens)):
        depth += tokens[index].endswith("(") - (tokens[index] == ")")
        if depth <= 0:
            return index
    return len(tokens)


def _items(tokens: list[str], start: int) -> Iterator[tuple[int, int]]:
    """The tokens and bracketed groups from `start` to the end of the bracket around it."""
    while start < len(tokens) and tokens[start] != ")":
        end = _closing(tokens, start) + 1
        yield start, end
        start = end


def _smaller(tokens: list[str], first: int = 0) -> Iterator[list[str]]:
    """Leaves ORDER BY alone, since a result could then depend on an unspecified order."""
    items = list(_items(tokens, first))
    last = items[-1][1] if items else first
    for start, end in items:
        if tokens[start] == "ORDER":
            return
        if tokens[start] in STARTS or tokens[start - 1] == "SELECT":
            stops = [at for at, _ in items if at > start and tokens[at] in ENDS] + [last]
            for stop in stops[:2]:
                is_first_item = tokens[start - 1] == "SELECT" and tokens[stop : stop + 1] == [","]
                yield tokens[:start] + tokens[stop + is_first_item :]
        if tokens[start] == "DISTINCT":
            yield tokens[:start] + tokens[end:]
        if tokens[start].endswith("("):
            inside = [tokens[a:b] for a, b in _items(tokens, start + 1)]
            if inside and inside[0] in (["SELECT"], ["FROM"]):
                yield tokens[start + 1 : end - 1]
            for part in inside:
                if len(part) > 1 or "." in part[0]:
                    yield tokens[:start] + part + tokens[end:]
            if end - start > 3:
                yield [*tokens[:start], "NULL", *tokens[end:]]
            yield from _smaller(tokens, start + 1)


def shrink(sql: str, still_fails: Callable[[str], bool], seconds: float) -> str:
    tokens, deadline = TOKEN.findall(sql), time.monotonic() + seconds
    while True:
        for candidate in sorted(_smaller(tokens), key=len):
            if time.monotonic() > deadline:
                break
            if len(candidate) < len(tokens) and still_fails(" ".join(candidate)):
                tokens = candidate
                break
        else:
            break
        if time.monotonic() > deadline:
            break
    return re.sub(r"('[^']*')|(?<=\() | (?=[),])", lambda found: found[1] or "", " ".join(tokens))
