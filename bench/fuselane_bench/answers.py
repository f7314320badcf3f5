"""Decides whether an answer is the reference's, whichever way the engine broke ties."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from .sql import ending

Row = list[str | None]

RELATIVE_TOLERANCE = 1e-9
TIES_PAST_LIMIT = 10_000
"""How many rows past a LIMIT are fetched to find those that tie with the last one."""


@dataclass(frozen=True)
class Answer:
    kinds: list[str]
    """For each column: `exact`, `float` or `text`."""
    rows: list[Row]


@dataclass(frozen=True)
class Reference:
    sql: str
    kinds: list[str]
    row_count: int
    groups: list[list[Row]]
    """Runs of rows that may come in any order. A LIMIT may cut the last one anywhere."""


def make_reference(sql: str, run: Callable[[str], Answer]) -> Reference:
    """Finds ties by breaking them both ways: a run ends where both orders have had the same rows.

    That needs no knowledge of the sort keys, which need not be in the result.
    """
    answer, end = run(sql), ending(sql)
    limit = "" if end.limit is None else f"\nLIMIT {end.limit + TIES_PAST_LIMIT}"
    if not end.ordered:
        rows = run(end.body + limit).rows if limit else answer.rows
        return Reference(sql, answer.kinds, len(answer.rows), [rows])

    def breaking_ties(direction: str) -> list[Row]:
        keys = "".join(f", {column + 1} {direction}" for column in range(len(answer.kinds)))
        return run(f"{end.body}\n{keys}{limit}").rows

    up, down = breaking_ties("ASC NULLS FIRST"), breaking_ties("DESC NULLS LAST")
    groups: list[list[Row]] = []
    unmatched: Counter[tuple[str | None, ...]] = Counter()
    start = 0
    for position, pair in enumerate(zip(up, down, strict=True)):
        for row, sign in zip(pair, (1, -1), strict=True):
            key = tuple(_rounded(v, kind) for v, kind in zip(row, answer.kinds, strict=True))
            unmatched[key] += sign
            if not unmatched[key]:
                del unmatched[key]
        if not unmatched or position + 1 == len(up):
            groups.append(up[start : position + 1])
            start = position + 1
            if start >= len(answer.rows):
                break
    return Reference(sql, answer.kinds, len(answer.rows), groups)


def _rounded(value: str | None, kind: str) -> str | None:
    return f"{float(value):.6e}" if kind == "float" and value is not None else value


def difference(reference: Reference, answer: Answer) -> str | None:
    """What is wrong with the answer, or None."""
    if len(answer.rows) != reference.row_count:
        return f"{len(answer.rows)} rows, not {reference.row_count}"
    if not answer.rows:
        return None
    if len(answer.kinds) != len(reference.kinds):
        return f"{len(answer.kinds)} columns, not {len(reference.kinds)}"
    kinds = list(zip(reference.kinds, answer.kinds, strict=True))
    if any((theirs == "text") != (ours == "text") for theirs, ours in kinds):
        return f"columns of the kinds {answer.kinds}, not {reference.kinds}"
    inexact = [column for column, pair in enumerate(kinds) if "float" in pair]

    def exact_part(row: Row) -> tuple[object, ...]:
        return tuple(
            Decimal(value) if value is not None and pair[0] == "exact" else value
            for value, pair in zip(row, kinds, strict=True)
            if "float" not in pair
        )

    position = 0
    for group in reference.groups:
        candidates = defaultdict(list)
        for row in group:
            candidates[exact_part(row)].append(row)
        for row in answer.rows[position : position + len(group)]:
            position += 1
            same = candidates[exact_part(row)]
            close = (c for c in same if all(_close(c[i], row[i], kinds[i][1]) for i in inexact))
            match = next(close, None)
            if match is None:
                expected = group[0] if len(group) == 1 else f"one of {len(group)} tied rows"
                return f"row {position} is {row}, not {expected}"
            same.remove(match)
    return None


def _close(expected: str | None, value: str | None, kind: str) -> bool:
    """Where DuckDB has a float, as for an average, a decimal is right up to its last digit."""
    if expected is None or value is None:
        return expected is value
    fraction = value.partition(".")[2] if kind == "exact" else ""
    last_digit = 10.0 ** -len(fraction) if fraction else 0.0
    a, b = float(expected), float(value)
    both_nan = math.isnan(a) and math.isnan(b)
    return both_nan or math.isclose(a, b, rel_tol=RELATIVE_TOLERANCE, abs_tol=last_digit)
