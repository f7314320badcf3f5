"""Random tables and well-typed queries that mean the same in Fuselane and DuckDB.

No expression can fail, and no result depends on an unspecified order.
"""

from collections.abc import Callable
from random import Random

Scope = list[tuple[str, str]]
"""The expressions that name columns, with their types."""

TYPES = {"int": "BIGINT", "dec": "DECIMAL(12,2)", "text": "VARCHAR", "date": "DATE"}
COLUMNS = {"k": "int", "i": "int", "w": "int", "d": "dec", "s": "text", "u": "text", "t": "date"}
TABLES = {"t0": 0, "t1": 1, "t2": 7, "t3": 23, "t4": 70}
LARGE_TABLE, LARGE_ROWS = "big", 40_000
WORDS = ["", "a", "ab", "abc", "B", "b a", "é", "a text longer than twelve", "a text longer still"]

# In a form, {int} and the like stand for an expression of that type.
FORMS = {
    "int": [
        "({int} + {int})",
        "({int} - {int})",
        "({int} % 100 * ({int} % 100))",
        "({int} / nullif({int}, 0))",
        "({int} % nullif({int}, 0))",
        "(- {int})",
        "abs({int})",
        "length({text})",
        "year({date})",
        "month({date})",
        "({date} - {date})",
        "CAST({dec} AS BIGINT)",
        "CAST(CAST({bool} AS INTEGER) AS BIGINT)",
    ],
    "dec": ["({dec} + {dec})", "({dec} - {int} % 1000)", "({dec} * 3)", "round({dec}, 1)"],
    "text": [
        "({text} || {text})",
        "upper({text})",
        "substring({text}, 2, 3)",
        "CAST({int} AS VARCHAR)",
        "CAST({date} AS VARCHAR)",
    ],
    "date": ["({date} + CAST({int} % 400 AS INTEGER))"],
    "bool": [
        "({bool} AND {bool})",
        "({bool} OR {bool})",
        "(NOT {bool})",
        "({bool} IS NOT TRUE)",
        "({int} < {dec})",
        "({text} LIKE 'a%')",
        "({text} NOT LIKE '%b%a%')",
        "({text} LIKE '_b%')",
    ],
}
# {same} stands for the type asked for, and {any} for one type throughout the form.
ANY_TYPE_FORMS = [
    "coalesce({same}, {same})",
    "nullif({same}, {same})",
    "least({same}, {same})",
    "CASE WHEN {bool} THEN {same} ELSE {same} END",
    "CASE WHEN {bool} THEN {same} WHEN {bool} THEN {same} END",
]
COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]
TESTS = [
    *(f"({{any}} {operator} {{any}})" for operator in [*COMPARISONS, "IS NOT DISTINCT FROM"]),
    *(f"({{column}} {operator} {{literal}})" for operator in COMPARISONS),
    "({any} IS NULL)",
    "({any} BETWEEN {literal} AND {any})",
    "({any} IN ({literal}, {literal}, {literal}))",
    "({any} NOT IN ({literal}, {any}))",
]
FRAMES = [
    "",
    "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
    "RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE GROUP",
]


class RandomSql:
    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.aliases = 0
        self.may_use_large = True

    def tables(self) -> list[str]:
        """The statements that make the tables. `k` is unique and sorted, and `w` is wide."""
        columns = ", ".join(f"{name} {TYPES[kind]}" for name, kind in COLUMNS.items())
        statements = [f"CREATE TABLE {table} ({columns})" for table in [*TABLES, LARGE_TABLE]]
        for table, count in TABLES.items():
            nulls = {name: self.random.choice([0, 0, 0.2, 0.6]) for name in COLUMNS}
            rows = [
                ", ".join(self._cell(c, key, nulls[c]) for c in COLUMNS) for key in range(count)
            ]
            if rows:
                statements.append(f"INSERT INTO {table} VALUES ({'), ('.join(rows)})")
        return statements + [
            f"INSERT INTO {LARGE_TABLE} SELECT range, i + range % 3, w + range * 7919 % 10007, d, "
            f"s, u || (range % 9001), t FROM range({LARGE_ROWS}) JOIN t4 ON k = range % 70 "
            "ORDER BY range"
        ]

    def _cell(self, column: str, key: int, nulls: float) -> str:
        if column == "k":
            return str(key)
        if self.random.random() < nulls:
            return "NULL"
        if column == "w":
            return str(self.random.randint(-9, 9) * self.random.choice([1, 1000, 10**11]))
        return self.literal(COLUMNS[column])

    def literal(self, kind: str) -> str:
        number = self.random.randint(-3, 9)
        return {
            "int": f"CAST({number} AS BIGINT)",
            "dec": f"CAST({number * self.random.choice([1, 0.25, 70.5])} AS DECIMAL(12,2))",
            "text": f"'{self.random.choice(WORDS)}'",
            "date": f"DATE '{self.random.choice([1969, 2020])}-{number % 12 + 1:02}-28'",
        }[kind]

    def query(self) -> tuple[str, bool]:
        """A query, and whether it orders its rows completely."""
        self.aliases, self.may_use_large = 0, self.chance(0.15)
        kinds = [self.kind() for _ in range(self.random.randint(1, 3))]
        sql = self.select(kinds, [], 2)
        if self.chance(0.12):
            operator = self.random.choice(["UNION", "INTERSECT", "EXCEPT"])
            sql = f"({sql}) {operator}{self.maybe(0.5, ' ALL')} ({self.select(kinds, [], 1)})"
        ordered = self.chance(0.3)
        return (f"FROM ({sql}) q{self.order(len(kinds))}" if ordered else sql), ordered

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def maybe(self, probability: float, text: str) -> str:
        return text if self.chance(probability) else ""

    def kind(self) -> str:
        return self.random.choice(["int", *TYPES])

    def direction(self) -> str:
        return self.random.choice(["", " DESC", " NULLS FIRST", " DESC NULLS LAST"])

    def order(self, columns: int) -> str:
        keys = ", ".join(f"{column + 1}{self.direction()}" for column in range(columns))
        limit = f" LIMIT {self.random.choice([0, 1, 3, 50])}{self.maybe(0.3, ' OFFSET 2')}"
        return f" ORDER BY {keys}{self.maybe(0.6, limit)}"

    def select(self, kinds: list[str], outer: Scope, depth: int) -> str:
        source, own = self.source(depth)
        scope = own + own + outer
        sql = f" FROM {source}"
        if self.chance(0.7):
            sql += f" WHERE {self.expression('bool', scope, 2, depth)}"
        shape = self.random.random()
        if shape < 0.35:
            keys = self.random.sample(own, min(len(own), self.random.randint(0, 2)))
            names = ", ".join(name for name, _ in keys)
            items = [
                self.column(kind, keys) if keys and self.chance(0.4) else self.aggregate(kind, own)
                for kind in kinds
            ]
            if keys:
                sql += f" GROUP BY {'ROLLUP ' if self.chance(0.15) else ''}({names})"
                sql += self.maybe(0.2, f" HAVING {self.aggregate('int', own)} > 1")
        elif shape < 0.45:
            items = [self.window(kind, own) for kind in kinds]
        else:
            items = [self.expression(kind, scope, 2, depth) for kind in kinds]
        listed = ", ".join(f"{item} AS c{index}" for index, item in enumerate(items))
        return f"SELECT {self.maybe(0.1, 'DISTINCT ')}{listed}{sql}"

    def source(self, depth: int) -> tuple[str, Scope]:
        sql, scope = self.relation(depth)
        for _ in range(self.random.choice([0, 0, 1, 1, 2]) if depth else 0):
            right, columns = self.relation(depth)
            join = self.random.choice(["JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
            name, kind = self.random.choice(columns)
            operator = self.random.choice(["="] * 6 + ["<", "IS NOT DISTINCT FROM"])
            condition = f"({self.column(kind, scope)} {operator} {name})"
            scope = scope + columns
            if self.chance(0.3):
                condition += f" AND {self.expression('bool', scope, 1, 0)}"
            sql += f" {join} {right} ON {condition}"
        return sql, scope

    def relation(self, depth: int) -> tuple[str, Scope]:
        self.aliases += 1
        alias = f"r{self.aliases}"
        if depth and self.chance(0.2):
            kinds = [self.kind() for _ in range(self.random.randint(1, 3))]
            sql = self.select(kinds, [], depth - 1)
            if self.chance(0.2):
                sql = f"FROM ({sql}) q{self.order(len(kinds))}"
            return f"({sql}) {alias}", [(f"{alias}.c{n}", kind) for n, kind in enumerate(kinds)]
        table = self.random.choice([*TABLES, "t2", "t3", "t3"])
        if self.may_use_large and self.chance(0.6):
            table, self.may_use_large = LARGE_TABLE, False
        return f"{table} {alias}", [(f"{alias}.{name}", kind) for name, kind in COLUMNS.items()]

    def column(self, kind: str, scope: Scope) -> str:
        names = [name for name, its_kind in scope if its_kind == kind]
        return self.random.choice(names) if names else self.literal(kind)

    def aggregate(self, kind: str, scope: Scope, over: str = "") -> str:
        """Its argument always has a column, so that it belongs to the innermost query."""
        name, its_kind = self.random.choice(scope)
        value = self.expression(kind, scope, 1, 0)
        if not any(column in value for column, _ in scope):
            value = f"CASE WHEN {name} IS NOT NULL THEN {value} END"
        distinct = self.maybe(0.2, "DISTINCT ")
        calls = [f"min({value})", f"max({value})"]
        if kind == "int":
            calls += ["count(*)", f"count({distinct}{name})", f"sum({distinct}{value} % 100000)"]
        if kind == "dec":
            calls += [f"sum({distinct}{value})"]
        only = self.maybe(0.15, f" FILTER (WHERE {name} >= {self.literal(its_kind)})")
        cast = "DECIMAL(18,2)" if kind == "dec" else TYPES[kind]
        return f"CAST({self.random.choice(calls)}{only}{over} AS {cast})"

    def window(self, kind: str, scope: Scope) -> str:
        partition = self.maybe(0.6, f"PARTITION BY {self.random.choice(scope)[0]} ")
        order = f"{partition}ORDER BY {self.random.choice(scope)[0]}{self.direction()}"
        if kind == "int" and self.chance(0.4):
            return f"{self.random.choice(['rank', 'dense_rank'])}() OVER ({order})"
        return self.aggregate(kind, scope, f" OVER ({order} {self.random.choice(FRAMES)})")

    def subquery(self, kind: str, scope: Scope, depth: int) -> str:
        inner = self.kind()
        if kind != "bool":
            source, own = self.source(0)
            condition = self.expression("bool", own + scope, 1, depth - 1)
            equal = self.maybe(0.6, f" AND {self.column(inner, own)} = {self.column(inner, scope)}")
            return f"(SELECT {self.aggregate(kind, own)} FROM {source} WHERE {condition}{equal})"
        value, operator = self.column(inner, scope), self.random.choice(COMPARISONS)
        starts = ["EXISTS", "NOT EXISTS", f"{value} IN", f"{value} NOT IN"]
        starts += [f"{value} {operator} ANY", f"{value} {operator} ALL"]
        return f"({self.random.choice(starts)} ({self.select([inner], scope, depth - 1)}))"

    def expression(self, kind: str, scope: Scope, size: int, depth: int) -> str:
        """`size` bounds the nesting of operators, and `depth` that of subqueries."""
        if kind != "bool" and (size <= 0 or self.chance(0.4)):
            if self.chance(0.03):
                return f"CAST(NULL AS {TYPES[kind]})"
            return self.literal(kind) if self.chance(0.15) else self.column(kind, scope)
        if depth and self.chance(0.15):
            return self.subquery(kind, scope, depth)
        forms = FORMS[kind] + ANY_TYPE_FORMS
        if kind == "bool":
            forms = TESTS if size <= 0 or self.chance(0.5) else FORMS[kind]
        shared = self.kind()

        def part(name: str) -> str:
            leaves: dict[str, Callable[[], str]] = {
                "literal": lambda: self.literal(shared),
                "column": lambda: self.column(shared, scope),
            }
            wanted = {"same": kind, "any": shared}.get(name, name)
            return (
                leaves[name]()
                if name in leaves
                else self.expression(wanted, scope, size - 1, depth)
            )

        first, *rest = self.random.choice(forms).split("{")
        pieces = (piece.partition("}") for piece in rest)
        return first + "".join(part(name) + after for name, _, after in pieces)
