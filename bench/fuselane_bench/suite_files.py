"""Reads files in DuckDB's sqllogictest format, and judges answers by them."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from .answers import Answer

HASHED = re.compile(r"\d+ values hashing to \w+")
TRUTH = {"true": "1", "false": "0"}
# The files print most fractions to six places, and some to fewer.
RELATIVE_TOLERANCE = 1e-4
ABSOLUTE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Record:
    line: int
    kind: str
    """`query`, or what a statement must do: `ok`, `error` or `maybe`."""
    sql: str
    expected: list[str]
    width: int = 0
    sort: str = "nosort"
    label: str | None = None
    """Queries with one label must give one answer."""


def records(text: str) -> Iterator[Record]:
    lines = enumerate(text.replace("\r\n", "\n").split("\n"), 1)
    for number, header in lines:
        words = header.split()
        if not words or words[0].startswith("#") or words[0] == "require":
            continue
        if words[0] not in ("statement", "query"):
            raise ValueError(f"line {number} starts no record: {header}")
        body = []
        for _, line in lines:
            if not line:
                break
            body.append(line)
        cut = body.index("----") if "----" in body else len(body)
        sql = "\n".join(line for line in body[:cut] if not line.startswith("#"))
        if words[0] == "statement":
            yield Record(number, words[1], sql, [])
            continue
        options = words[2:]
        sort = options.pop(0) if options and options[0].endswith("sort") else "nosort"
        label = options[0] if options else None
        yield Record(number, "query", sql, body[cut + 1 :], len(words[1]), sort, label)


def values_of(answer: Answer, sort: str) -> list[str]:
    """The values, row after row, as the files spell them."""
    rows = [
        ["NULL" if value is None else value.replace("\0", "\\0") or "(empty)" for value in row]
        for row in answer.rows
    ]
    if sort in ("rowsort", "sort"):
        rows.sort()
    values = [value for row in rows for value in row]
    return sorted(values) if sort == "valuesort" else values


def is_right(record: Record, answer: Answer, labelled: dict[str, list[str]]) -> bool:
    actual = values_of(answer, record.sort)
    if len(answer.kinds) != record.width:
        return False
    if record.label and not record.expected:
        return labelled.setdefault(record.label, actual) == actual
    if len(record.expected) == 1 and HASHED.fullmatch(record.expected[0]):
        digest = hashlib.md5("".join(value + "\n" for value in actual).encode()).hexdigest()
        return record.expected[0] == f"{len(actual)} values hashing to {digest}"
    expected = record.expected
    if record.width > 1:
        expected = [value for line in expected for value in line.split("\t") if value]
    return len(expected) == len(actual) and all(
        _is_same(wanted, found, answer.kinds[index % record.width])
        for index, (wanted, found) in enumerate(zip(expected, actual, strict=True))
    )


def _is_same(expected: str, actual: str, kind: str) -> bool:
    if expected == actual:
        return True
    for prefix, must_match in (("<REGEX>:", True), ("<!REGEX>:", False)):
        if expected.startswith(prefix):
            found = re.fullmatch(expected.removeprefix(prefix), actual, re.DOTALL)
            return bool(found) == must_match
    expected = expected.strip()
    if kind == "text":
        return actual in TRUTH and TRUTH[actual] == TRUTH.get(expected.lower(), expected)
    try:
        wanted, found_number = Decimal(TRUTH.get(expected.lower(), expected)), Decimal(actual)
    except InvalidOperation:
        return False
    if wanted.is_nan() or found_number.is_nan():
        return wanted.is_nan() and found_number.is_nan()
    if kind == "exact" and "." not in actual:
        return wanted == found_number
    return math.isclose(
        wanted, found_number, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
    )
