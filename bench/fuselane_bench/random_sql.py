"""Random queries over random tables. No result depends on an unspecified order."""

from dataclasses import dataclass, replace
from random import Random

from .random_expressions import COMPARISONS, RandomExpressions, Scope, Subquery
from .random_tables import TYPES, Column, RandomTables

LARGE_ROWS = 50_000
JOINS = ["JOIN"] * 4 + ["LEFT JOIN"] * 3 + ["RIGHT JOIN", "FULL JOIN", "SEMI JOIN", "ANTI JOIN"]


@dataclass(frozen=True)
class Relation:
    """Something that can follow FROM. `rows` is an upper bound, and `key` is unique."""

    sql: str
    columns: Scope
    rows: int
    key: list[str] | None = None


@dataclass(frozen=True)
class Context:
    """The columns of the queries around, and how deep and how large a query may be."""

    outer: Scope
    depth: int
    rows: int


def numbered(alias: str, kinds: list[str]) -> Scope:
    return [Column(f"{alias}c{index}", kind) for index, kind in enumerate(kinds)]


class RandomSql(RandomExpressions):
    def __init__(self, seed: int, max_rows: int = LARGE_ROWS) -> None:
        super().__init__(Random(seed))
        self.extreme = self.chance(0.3)
        self.largest = min(max_rows, LARGE_ROWS if self.chance(0.2) else 3000)
        self.tables = RandomTables(self.random, self.extreme).tables(self.largest)
        self.aliases = 0
        self.shared: list[Relation] = []

    def query(self) -> tuple[str, bool]:
        """A query, and whether it orders its rows completely."""
        self.aliases, self.shared = 0, []
        context = Context([], self.random.choice([1, 1, 2, 2, 3]), max(2 * self.largest, 20_000))
        definition = self.common_table(context) if self.chance(0.15) else ""
        query = self.compound(None, context)
        if self.chance(0.3):
            return f"{definition}FROM ({query.sql}) q{self.order(len(query.columns))}", True
        return definition + query.sql, False

    def alias(self) -> str:
        self.aliases += 1
        return f"r{self.aliases}"

    def order(self, columns: int) -> str:
        keys = ", ".join(f"{column + 1}{self.direction()}" for column in range(columns))
        limit = f" LIMIT {self.random.choice([0, 1, 3, 3, 50, 3000])}{self.maybe(0.3, ' OFFSET 2')}"
        return f" ORDER BY {keys}{self.maybe(0.6, limit)}"

    def common_table(self, context: Context) -> str:
        if self.chance(0.5):
            query = self.compound(None, Context([], 1, context.rows))
            self.shared.append(replace(query, sql="w"))
            return f"WITH w AS ({query.sql}) "
        seed = self.relation(Context([], 0, 20))
        kinds = ["int", self.kind(seed.columns)]
        own = [Column("w.c0", "int"), *numbered("w.", kinds)[1:]]
        step = Relation("w", own, seed.rows)
        if self.chance(0.7):
            # Each row has at most one match, so no round is larger than the first.
            right = self.stored(context.rows)
            key = f"{self.column('int', own)} = {right.columns[0].name}"
            join = self.random.choice(["JOIN", "LEFT JOIN"])
            step = Relation(f"w {join} {right.sql} ON {key}", own + right.columns, seed.rows)

        def items(scope: Scope) -> str:
            values = (f"CAST({self.expression(k, scope, 1)} AS {TYPES[k]})" for k in kinds)
            return ", ".join(values)

        self.shared.append(Relation("w", numbered("", [*kinds, "int"]), seed.rows * 4))
        return (
            f"WITH RECURSIVE w(c0, c1, c2) AS (SELECT {items(seed.columns)}, 0 FROM {seed.sql} "
            f"UNION{self.maybe(0.5, ' ALL')} SELECT {items(step.columns)}, w.c2 + 1 "
            f"FROM {step.sql} WHERE w.c2 < 3) "
        )

    def compound(self, kinds: list[str] | None, context: Context) -> Relation:
        """A query with columns `c0`, `c1` and so on, of the given kinds or of any."""
        left = self.select(kinds, context)
        if not self.chance(0.12):
            return left
        kinds = [column.kind for column in left.columns]
        right = self.select(kinds, replace(context, depth=max(context.depth - 1, 0)))
        operator = self.random.choice(["UNION", "UNION", "INTERSECT", "EXCEPT"])
        first = f"({left.sql})" if self.chance(0.5) else left.sql
        sql = f"{first} {operator}{self.maybe(0.5, ' ALL')} ({right.sql})"
        return Relation(sql, left.columns, left.rows + right.rows)

    def select(self, kinds: list[str] | None, context: Context) -> Relation:
        source = self.source(context)
        own, rows = source.columns, source.rows
        scope = own * 3 + context.outer
        kinds = kinds or [self.kind(own) for _ in range(self.random.randint(1, 4))]
        subquery = self.subqueries(scope, context, rows)
        tests = [self.expression("bool", scope, 2, subquery)] if self.chance(0.6) else []
        if context.outer and self.chance(0.5):
            inner = self.random.choice(own)
            tests.append(f"({inner.name} = {self.column(inner.kind, context.outer)})")
        sql = f" FROM {source.sql}" + (f" WHERE {' AND '.join(tests)}" if tests else "")
        shape = self.random.random()
        if shape < 0.33:
            items, clauses, rows = self.grouping(kinds, source)
            sql += clauses
        elif shape < 0.5:
            items = [
                self.window(kind, own, source.key) if self.chance(0.7) else self.column(kind, own)
                for kind in kinds
            ]
            if self.chance(0.15):
                sql += f" QUALIFY {self.window('int', own, source.key)} <= 2"
        else:
            items = [self.expression(kind, scope, 2, subquery) for kind in kinds]
        listed = ", ".join(f"{item} AS c{index}" for index, item in enumerate(items))
        sql = f"SELECT {self.maybe(0.1, 'DISTINCT ')}{listed}{sql}"
        return Relation(sql, numbered("", kinds), rows)

    def grouping(self, kinds: list[str], source: Relation) -> tuple[list[str], str, int]:
        """The select list, the clauses, and a bound on the rows."""
        own, clauses = source.columns, ""
        keys = self.random.sample(own, min(len(own), self.random.choice([0, 1, 1, 2, 3])))
        sets = self.maybe(0.12, self.random.choice(["ROLLUP", "CUBE"]))
        if keys and not sets and self.chance(0.25):
            keys = [Column(self.argument(key.kind, own), key.kind) for key in keys]
        if keys:
            names = ", ".join(key.name for key in keys)
            clauses = f" GROUP BY {sets} ({names})" if sets else f" GROUP BY {names}"
            clauses += self.maybe(0.2, f" HAVING {self.aggregate('int', own)} > 1")
        items = [
            self.column(kind, keys)
            if any(key.kind == kind for key in keys) and self.chance(0.6)
            else self.aggregate(kind, own)
            for kind in kinds
        ]
        return items, clauses, source.rows * (4 if sets else 1) + 1 if keys else 1

    def source(self, context: Context) -> Relation:
        left = self.relation(context)
        for _ in range(self.random.choice([0, 0, 1, 1, 2, 3]) if context.depth else 0):
            left = self.join(left, context)
        return left

    def join(self, left: Relation, context: Context) -> Relation:
        join, room = self.random.choice(JOINS), context.rows // max(left.rows, 1)
        if room < 5 or self.chance(0.4):
            right = self.stored(context.rows)
            value = self.expression("int", left.columns, int(self.chance(0.2)))
            tests, rows = [f"({value} = {right.columns[0].name})"], left.rows + right.rows
        elif context.depth > 1 and self.chance(0.1):
            right = self.derived(Context(left.columns + context.outer, context.depth - 1, room))
            join = f"{self.random.choice(['JOIN', 'LEFT JOIN'])} LATERAL"
            sql = f"{left.sql} {join} {right.sql} ON true"
            return Relation(sql, left.columns + right.columns, left.rows * (right.rows + 1))
        else:
            right = self.relation(Context([], context.depth, room))
            operators = ["="] * 7 + ["<", "<>", "IS NOT DISTINCT FROM"]
            tests = [
                f"({self.column(c.kind, left.columns)} {self.random.choice(operators)} {c.name})"
                for c in self.random.choices(right.columns, k=self.random.choice([1, 1, 1, 2]))
            ]
            rows = (left.rows + 1) * (right.rows + 1)
        both = left.columns + right.columns
        if self.chance(0.3):
            tests.append(self.expression("bool", self.random.choice([both, right.columns]), 1))
        sql = f"{left.sql} {join} {right.sql} ON {' AND '.join(tests)}"
        if join in ("SEMI JOIN", "ANTI JOIN"):
            return replace(left, sql=sql)
        return Relation(sql, both, rows, left.key + right.key if left.key and right.key else None)

    def stored(self, max_rows: int) -> Relation:
        fitting = [table for table in self.tables if table.rows <= max(max_rows, 9)]
        [table] = self.random.choices(fitting, [1, 3, 4, 4, 3, 4][: len(fitting)])
        alias = self.alias()
        columns = [Column(f"{alias}.{column.name}", column.kind) for column in table.columns]
        return Relation(f"{table.name} {alias}", columns, table.rows, [columns[0].name])

    def named(self, query: Relation) -> Relation:
        alias = self.alias()
        columns = numbered(f"{alias}.", [column.kind for column in query.columns])
        return Relation(f"{query.sql} {alias}", columns, query.rows)

    def derived(self, context: Context) -> Relation:
        query = self.compound(None, context)
        sql = query.sql
        if self.chance(0.2):
            sql = f"FROM ({sql}) q{self.order(len(query.columns))}"
        return self.named(replace(query, sql=f"({sql})"))

    def relation(self, context: Context) -> Relation:
        if self.shared and self.shared[0].rows <= context.rows and self.chance(0.6):
            return self.named(self.shared[0])
        if context.depth and self.chance(0.25):
            return self.derived(replace(context, depth=context.depth - 1))
        return self.stored(context.rows)

    def subqueries(self, scope: Scope, around: Context, rows: int) -> Subquery:
        """Subqueries in a select that reads so many rows."""
        if around.depth == 0:
            return None

        def subquery(kind: str) -> str:
            context = Context(scope, around.depth - 1, 4 * around.rows // max(rows, 1))
            if self.chance(0.25):
                context = Context([], context.depth, around.rows)
            if kind != "bool" or self.chance(0.1):
                return self.scalar_subquery(kind, scope, context)
            inner = self.kind(scope)
            value, operator = self.column(inner, scope), self.random.choice(COMPARISONS)
            starts = ["EXISTS", "NOT EXISTS", f"{value} IN", f"{value} NOT IN"]
            starts += [f"{value} {operator} ANY", f"{value} {operator} ALL"]
            return f"({self.random.choice(starts)} ({self.compound([inner], context).sql}))"

        return subquery

    def scalar_subquery(self, kind: str, scope: Scope, context: Context) -> str:
        shape = self.random.random()
        if shape < 0.25:
            table = self.stored(self.largest)
            key = f"{table.columns[0].name} = {self.column('int', scope)}"
            return f"(SELECT {self.argument(kind, table.columns)} FROM {table.sql} WHERE {key})"
        if shape < 0.4:
            query = self.select([kind], context)
            return f"(FROM ({query.sql}) q ORDER BY 1{self.direction()} LIMIT 1)"
        source = self.source(context)
        visible, inner = source.columns + context.outer, self.random.choice(source.columns)
        test = self.expression("bool", visible, 1, self.subqueries(visible, context, source.rows))
        test += self.maybe(0.6, f" AND ({inner.name} = {self.column(inner.kind, context.outer)})")
        return f"(SELECT {self.aggregate(kind, source.columns)} FROM {source.sql} WHERE {test})"
