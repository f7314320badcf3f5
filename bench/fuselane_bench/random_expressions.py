"""Well-typed random expressions that mean the same in Fuselane and DuckDB.

Only extreme values can make one fail, and then by overflow. Floats stay exact.
"""

from collections.abc import Callable
from random import Random

from .random_tables import KINDS, TYPES, WORDS, Column

Scope = list[Column]
Subquery = Callable[[str], str] | None
"""Makes a subquery of a kind, where one is allowed."""

# In a form, {int} and the like stand for an expression of that kind, and {big} for a BIGINT.
FORMS = {
    "int": [
        "({big} + {int})",
        "({big} - {int})",
        "({big} + 1)",
        "({big} % 100 * ({big} % 100))",
        "({big} / nullif({big}, 0))",
        "({big} % nullif({big}, 0))",
        "({big} / 3)",
        "({big} % 4)",
        "(- {big})",
        "(CAST({int} AS HUGEINT) * 1000000000000 / 999999999999)",
        "abs({big})",
        "length({text})",
        "year({date})",
        "month({date})",
        "hour({time})",
        "({date} - {date})",
        "CAST({dec} AS BIGINT)",
        "CAST({bool} AS INTEGER)",
        "TRY_CAST({int} AS SMALLINT)",
    ],
    "dec": [
        "({wide} + {dec})",
        "({wide} - {big} % 1000)",
        "({wide} * 3)",
        "({big} % 1000 * 0.25)",
        "round({wide}, 1)",
        "abs({dec})",
    ],
    "float": [
        "(CAST({float} AS DOUBLE) + {float})",
        "(CAST({float} AS DOUBLE) * 2)",
        "(- {float})",
        "floor({float})",
        "CAST({big} % 100000 AS DOUBLE)",
    ],
    "text": [
        "({text} || {text})",
        "upper({text})",
        "substring({text}, 2, 3)",
        "left({text}, 1)",
        "replace({text}, 'a', 'xy')",
        "CAST({int} AS VARCHAR)",
        "CAST({date} AS VARCHAR)",
    ],
    "date": ["({date} + CAST({big} % 400 AS INTEGER))", "CAST({time} AS DATE)"],
    "time": [
        "CAST({date} AS TIMESTAMP)",
        "({time} + INTERVAL '1 month')",
        "date_trunc('month', {time})",
    ],
    "bool": [
        "({bool} AND {bool})",
        "({bool} AND {bool})",
        "({bool} OR {bool})",
        "({bool} OR {bool})",
        "(NOT {bool})",
        "({bool} IS NOT TRUE)",
        "({big} < {dec})",
        "({date} <= {time})",
        "({text} LIKE 'a%')",
        "({text} LIKE '%1')",
        "({text} LIKE '%ng%')",
        "({text} NOT LIKE '%b%a%')",
        "({text} LIKE '_b%')",
    ],
}
# {same} stands for the kind asked for. {any}, {column} and {literal} share one kind in a form.
ANY_KIND_FORMS = [
    "coalesce({same}, {same})",
    "nullif({same}, {same})",
    "least({same}, {same})",
    "(CASE WHEN {bool} THEN {same} ELSE {same} END)",
    "(CASE WHEN {bool} THEN {same} WHEN {bool} THEN {same} END)",
]
COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]
TESTS = [
    *(f"({{any}} {operator} {{any}})" for operator in [*COMPARISONS, "IS NOT DISTINCT FROM"]),
    *(f"({{column}} {operator} {{literal}})" for operator in COMPARISONS),
    "({any} IS NULL)",
    "({column} IS NOT NULL)",
    "({column} IS DISTINCT FROM {literal})",
    "({any} BETWEEN {literal} AND {any})",
    "({any} IN ({literal}, {literal}, {literal}))",
    "({column} NOT IN ({literal}, {literal}, {literal}, {literal}, {literal}, {literal}))",
    "({any} NOT IN ({literal}, {any}))",
]
# Rounds a statistic at places that no sensible value falls on.
COARSE = "floor(CAST({} AS DOUBLE) * 7.7717 + 0.1234567)"


class RandomExpressions:
    def __init__(self, random: Random) -> None:
        self.random = random

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def maybe(self, probability: float, text: str) -> str:
        return text if self.chance(probability) else ""

    def kind(self, scope: Scope | None = None) -> str:
        if scope and self.chance(0.85):
            return self.random.choice(scope).kind
        return self.random.choice(KINDS)

    def direction(self) -> str:
        return self.random.choice(["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"])

    def literal(self, kind: str) -> str:
        number = self.random.randint(-3, 9)
        if self.chance(0.2):
            number = self.random.choice([100, 255, 256, 1000, 40_000, 2**31 - 1, -(2**31), 10**11])
        date = f"{self.random.choice([1969, 2020, 2021])}-{number % 12 + 1:02}-28"
        return {
            "int": f"({number})",
            "dec": f"CAST({number * self.random.choice([1, 0.5, 0.25])} AS DECIMAL(18,2))",
            "float": f"CAST({number % 100_000 / 4 - 0.75} AS DOUBLE)",
            "text": f"'{self.random.choice(WORDS)}{self.maybe(0.2, '1')}'",
            "date": f"DATE '{date}'",
            "time": f"TIMESTAMP '{date} 07:00:01'",
            "bool": self.random.choice(["true", "false"]),
        }[kind]

    def column(self, kind: str, scope: Scope) -> str:
        names = [column.name for column in scope if column.kind == kind]
        return self.random.choice(names) if names else self.literal(kind)

    def expression(self, kind: str, scope: Scope, size: int, subquery: Subquery = None) -> str:
        """`size` bounds the nesting of operators."""
        if subquery and self.chance(0.2 if kind == "bool" else 0.07):
            return subquery(kind)
        is_leaf = size <= 0 or self.chance(0.45)
        if is_leaf and (kind != "bool" or size < 0 or self.chance(0.1)):
            if self.chance(0.03):
                return f"CAST(NULL AS {TYPES[kind]})"
            return self.literal(kind) if self.chance(0.12) else self.column(kind, scope)
        shared = self.kind(scope)

        def part(name: str) -> str:
            if name == "literal":
                return self.literal(shared)
            if name == "column":
                return self.column(shared, scope)
            if name in ("big", "wide"):
                inner, sql_type = ("int", "BIGINT") if name == "big" else ("dec", "DECIMAL(24,2)")
                return f"CAST({part(inner)} AS {sql_type})"
            wanted = {"same": kind, "any": shared}.get(name, name)
            return self.expression(wanted, scope, size - 1, subquery)

        forms = TESTS if is_leaf else FORMS[kind] + ANY_KIND_FORMS
        first, *rest = self.random.choice(forms).split("{")
        pieces = (piece.partition("}") for piece in rest)
        return first + "".join(part(name) + after for name, _, after in pieces)

    def argument(self, kind: str, scope: Scope) -> str:
        """It always has a column, so that its aggregate belongs to the innermost query."""
        value = self.expression(kind, scope, 1)
        if any(column.name in value for column in scope):
            return value
        return f"(CASE WHEN {self.random.choice(scope).name} IS NOT NULL THEN {value} END)"

    def aggregate(self, kind: str, scope: Scope, over: str = "") -> str:
        value, distinct = self.argument(kind, scope), self.maybe(0.15, "DISTINCT ")
        small = f"CAST({self.argument('int', scope)} AS BIGINT) % 1000"
        calls = [(f"min({value})", "{}"), (f"max({value})", "{}")]
        if kind == "int":
            counted = self.argument(self.kind(scope), scope)
            plain = ["count(*)", f"count({distinct}{counted})", f"bit_or({distinct}{small})"]
            calls += [(call, "{}") for call in plain]
            calls += [(f"sum({distinct}{value})", "CAST({} AS HUGEINT)")] * 2
        elif kind in ("dec", "float"):
            # Beside more fractional digits, DuckDB would round them to those of the sum.
            around = "CAST({} AS DECIMAL(38,2))" if kind == "dec" else "{}"
            calls += [(f"sum({distinct}{value})", around)] * 2
        elif kind == "bool":
            calls += [(f"bool_and({value})", "{}"), (f"bool_or({value})", "{}")]
        elif kind == "text" and not over:
            calls += [(f"string_agg({value}, ',' ORDER BY {value})", "left({}, 60)")]
        if kind == "float":
            calls += [(f"{name}({distinct}{small})", COARSE) for name in ("avg", "median")]
            calls += [(f"var_pop({small})", COARSE)]
        call, around = self.random.choice(calls)
        only = self.maybe(0.15, f" FILTER (WHERE {self.argument('bool', scope)})")
        return around.format(f"{call}{only}{over}")

    def window(self, kind: str, scope: Scope, key: list[str] | None) -> str:
        """`key` is unique, and breaks the ties that some functions and frames could tell apart."""
        keys = [self.argument(self.kind(scope), scope) for _ in range(self.random.randint(0, 2))]
        partition = f"PARTITION BY {', '.join(keys)} " if keys else ""
        if self.chance(0.1):
            return self.aggregate(kind, scope, f" OVER ({partition})")
        if self.chance(0.15):
            order_kind = self.random.choice(["int", "dec", "float", "time"])
            by = self.argument(order_kind, scope)
            by = f"CAST({by} AS BIGINT)" if order_kind == "int" else by
            distances = {"int": ["0", "1", "3", "1000"], "time": ["INTERVAL '2 days'"]}
            frame = self.frame("RANGE", distances.get(order_kind, ["0.5", "2"]))
            over = f" OVER ({partition}ORDER BY {by}{self.direction()}{frame})"
            return self.aggregate(kind, scope, over)
        keys = [self.argument(self.kind(scope), scope) for _ in range(self.random.randint(1, 2))]
        ties = key if key and self.chance(0.6) else []
        order = f"{partition}ORDER BY {', '.join(by + self.direction() for by in keys + ties)}"
        rankings = {
            "int": ["rank()", "dense_rank()", *(["row_number()", "ntile(4)"] if ties else [])],
            "float": ["percent_rank()", "cume_dist()"],
        }
        if kind in rankings and self.chance(0.35):
            call = f"{self.random.choice(rankings[kind])} OVER ({order})"
            return COARSE.format(call) if kind == "float" else call
        unit = self.random.choice(["RANGE", "GROUPS", *(["ROWS"] * 3 if ties else [])])
        distances_of = {"RANGE": [], "GROUPS": ["0", "1", "2", "40"]}
        varying = f"CAST(coalesce(abs({self.column('int', scope)} % 5), 1) AS BIGINT)"
        frame = self.frame(unit, distances_of.get(unit, ["0", "1", "2", "40", varying]))
        if not ties or self.chance(0.5):
            return self.aggregate(kind, scope, f" OVER ({order}{frame})")
        value, nulls = self.argument(kind, scope), self.maybe(0.3, " IGNORE NULLS")
        # DuckDB gives the default the value's type, and Fuselane both their common type.
        default = self.maybe(0.4, f", {self.literal(kind) if kind == 'text' else value}")
        shift = f"({value}, {self.random.choice([1, 1, 2, 30])}{default}{nulls}) OVER ({order})"
        calls = [
            f"lag{shift}",
            f"lead{shift}",
            f"nth_value({value}, 2{nulls}) OVER ({order}{frame})",
        ]
        calls += [f"{end}_value({value}{nulls}) OVER ({order}{frame})" for end in ("first", "last")]
        return self.random.choice(calls)

    def frame(self, unit: str, distances: list[str]) -> str:
        if self.chance(0.15):
            return ""
        sides = ["PRECEDING", "CURRENT ROW", "FOLLOWING"] if distances else ["CURRENT ROW"]
        bounds = [
            side if side == "CURRENT ROW" else f"{self.random.choice(distances)} {side}"
            for side in sorted(self.random.choices(sides, k=2), key=sides.index)
        ]
        start = "UNBOUNDED PRECEDING" if self.chance(0.25) else bounds[0]
        end = "UNBOUNDED FOLLOWING" if self.chance(0.25) else bounds[1]
        excluded = self.random.choice(["CURRENT ROW", "GROUP", "TIES"])
        return f" {unit} BETWEEN {start} AND {end}{self.maybe(0.25, f' EXCLUDE {excluded}')}"
