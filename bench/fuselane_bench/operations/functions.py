"""Cases for every function, from the reference page that the function table generates."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..environment import ROOT
from . import columns, spellings
from .case import Case

CLASSES = {
    "any": ["bigint", "double", "varchar"],
    "same": ["bigint", "double", "varchar"],
    "printed": ["varchar", "bigint"],
    "number": ["bigint", "decimal", "double"],
    "exact": ["bigint", "decimal"],
    "integer": ["bigint"],
    "same[]": ["list"],
    "DOUBLE[]": ["doubles"],
    "REAL[]": ["reals"],
}
VOLATILE = ("random", "uuid", "uuidv7")
SAMPLED_ROWS = 300

NUMBERS = ("boolean", "integer", "bigint", "hugeint", "decimal", "real", "double")
TIMES = ("date", "timestamp", "timestamptz")
PRINTED = (*NUMBERS, *TIMES, "time", "interval", "uuid")
TARGETS = {"decimal": "DECIMAL(18, 3)"}


@dataclass(frozen=True)
class Function:
    section: str
    name: str
    signatures: list[list[str]]
    """Each parameter as the page has it, such as `length BIGINT?`."""
    example: list[str]
    """The arguments of the example's call."""


@dataclass(frozen=True)
class Call:
    ours: str
    theirs: str
    compared: bool = True
    summary: str = "max(r), count(r)"


def arguments_of(call: str) -> list[str]:
    """What lies between a call's first bracket and its partner, split at the outer commas."""
    arguments, depth = [""], 0
    for token in re.findall(r"'(?:[^']|'')*'|.", call.partition("(")[2]):
        depth += (token in "([{") - (token in ")]}")
        if depth < 0:
            break
        if token == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += token
    return [argument.strip() for argument in arguments if argument.strip()]


def read_functions(page: str) -> Iterator[Function]:
    section = ""
    for line in page.splitlines():
        if line.startswith("## "):
            section = line[3:]
        elif section and line.startswith("| `"):
            cells = [cell.replace("\\|", "|") for cell in line[2:-2].split(" | ")]
            forms = [form.strip("`") for form in cells[0].split("<br>")]
            name = forms[0].partition("(")[0]
            example = cells[-2][max(cells[-2].find(f"{name}("), 0) :]
            yield Function(section, name, list(map(arguments_of, forms)), arguments_of(example))


def _argument_lists(function: Function, parameters: list[str]) -> Iterator[list[str]]:
    """One list for each type that the first parameter with a choice offers."""
    given: list[str | list[str]] = []
    has_elements = any(re.search(r"\b(list|map)\b|same\[", each) for each in parameters)
    for position, parameter in enumerate(parameters):
        bare = parameter.rstrip("?.")
        name, _, kind = bare.rpartition(" ")
        kinds = CLASSES.get(kind) or kind.lower().split("|")
        kinds = ["bigint"] if has_elements and kind in ("any", "same") else kinds
        is_literal = (
            position < len(function.example) and function.example[position][0] in "'0123456789"
        )
        if bare in spellings.CONSTANTS:
            given.append(spellings.CONSTANTS[bare])
        elif parameter.endswith("?") and position > 0:
            break
        elif name and position > 0 and kind in ("VARCHAR", "BIGINT") and is_literal:
            given.append(function.example[position])
        elif all(each in columns.VALUES for each in kinds):
            given += [kinds] * (2 if parameter.endswith("...") else 1)
        elif known := [each for each in kinds if each in columns.VALUES]:
            given.append(known)
        else:
            given.append(function.example[position] if position < len(function.example) else "NULL")
    choices = max((each for each in given if isinstance(each, list)), key=len, default=[""])
    for choice in choices:
        positions = itertools.count()
        yield [
            columns.column(choice if choice in each else each[0], next(positions))
            if isinstance(each, list)
            else each
            for each in given
        ]


def calls_of(function: Function) -> Iterator[Call]:
    name = function.name
    lists = [arguments_of(call) for call in spellings.CALLS.get(name, [])]
    written = spellings.CALLS.get(name) or []
    if not written:
        lists = [each for one in function.signatures for each in _argument_lists(function, one)]
        written = [f"{name}({', '.join(each)})" for each in lists]
    for call, arguments in dict(zip(written, lists, strict=True)).items():
        # Without a column, the planner works the value out once.
        if (
            name in VOLATILE
            or function.section.startswith("Window")
            or re.search(r"\b[abc]_", call)
        ):
            ours = (
                spellings.OPERATORS[name].format(*arguments)
                if name in spellings.OPERATORS
                else call
            )
            theirs = spellings.IN_DUCKDB.get(call) or spellings.IN_DUCKDB.get(name)
            is_compared = not {name, call} & spellings.OWN_ANSWERS
            # Finding the greatest of nested values would take longer than making them.
            is_nested = re.search("list|nested|struct|json", function.section.lower())
            summary = "count(r)" if is_nested else Call.summary
            yield Call(ours, theirs.format(*arguments) if theirs else ours, is_compared, summary)


def casts() -> Iterator[Call]:
    pairs = [*itertools.permutations(NUMBERS, 2), *itertools.permutations(TIMES, 2)]
    pairs += [("timestamp", "time"), ("blob", "varchar"), *((kind, "varchar") for kind in PRINTED)]
    # These values would not fit.
    too_large = {
        ("bigint", "integer"),
        *(("hugeint", to) for to in ("integer", "bigint", "decimal")),
    }
    sources = [(f"a_{source}", to) for source, to in pairs if (source, to) not in too_large]
    for source, to in sources + [(f"a_{kind}_text", kind) for kind in PRINTED]:
        cast = f"CAST({source} AS {TARGETS.get(to, to.upper())})"
        yield Call(cast, cast, cast not in spellings.OWN_ANSWERS)


def _calls(wanted: Callable[[str], bool]) -> list[Call]:
    functions = read_functions((ROOT / "docs" / "functions.md").read_text())
    timed = (
        f for f in functions if wanted(f.section.lower()) and f.name not in spellings.NOT_TIMED
    )
    return [call for function in timed for call in calls_of(function)]


def _cases(
    calls: list[Call],
    layouts: list[tuple[str, str, str]],
    rows: int,
    is_wanted: Callable[[str], bool],
) -> Iterator[Case]:
    """A layout is a label, a variant of the table, and a query that names its results `r`."""
    for label, variant, source in layouts:
        chosen = [call for call in calls if is_wanted(f"{call.ours}, {label}")]
        setup = columns.table(variant, rows, (call.ours for call in chosen))
        for call in chosen:
            ours, theirs = (f"FROM ({source.format(each)}) s" for each in (call.ours, call.theirs))
            sample = "SELECT id, r {} WHERE id < " + str(SAMPLED_ROWS)
            yield Case(
                f"{call.ours}, {label}",
                f"SELECT {call.summary} {ours}",
                setup,
                f"SELECT {call.summary} {theirs}",
                sample.format(ours),
                sample.format(theirs),
                compared=call.compared,
            )


_FOR_EACH_ROW = [(variant, variant, "SELECT id, {} AS r FROM t") for variant in columns.VARIANTS]


def scalar_cases(rows: int, is_wanted: Callable[[str], bool]) -> Iterator[Case]:
    # DuckDB has geometry only in an extension, and the last three do not work on columns.
    others = "aggregate|window|geometry|table functions|sequences|session"
    calls = _calls(lambda section: not re.search(others, section))
    calls += [Call(each, each) for each in spellings.COMPOSITIONS]
    return _cases(calls, _FOR_EACH_ROW, rows, is_wanted)


def cast_cases(rows: int, is_wanted: Callable[[str], bool]) -> Iterator[Case]:
    return _cases(list(casts()), _FOR_EACH_ROW, rows, is_wanted)


def aggregate_cases(rows: int, is_wanted: Callable[[str], bool]) -> Iterator[Case]:
    grouped = "SELECT {0} AS id, {{}} AS r FROM t GROUP BY {0}"
    layouts = [
        ("distinct, in many groups", "distinct", grouped.format("many")),
        ("repeated, in ten groups", "repeated", grouped.format("few")),
    ]
    return _cases(_calls(lambda section: "aggregate" in section), layouts, rows, is_wanted)


def window_cases(rows: int, is_wanted: Callable[[str], bool]) -> Iterator[Case]:
    over = "SELECT id, {{}} OVER (PARTITION BY {} ORDER BY id) AS r FROM t"
    layouts = [
        ("distinct, in many partitions", "distinct", over.format("many")),
        ("repeated, in ten partitions", "repeated", over.format("few")),
    ]
    return _cases(_calls(lambda section: "window" in section), layouts, rows, is_wanted)
