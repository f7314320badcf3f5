"""Random tables with keys, checks and foreign keys, and random changes to them."""

from dataclasses import dataclass
from random import Random

ACTIONS = ["NO ACTION", "RESTRICT", "CASCADE", "CASCADE", "SET NULL", "SET DEFAULT"]
TABLES = ["top", "middle", "low"]
COLUMNS = ["id", "code", "up", "n"]
KEYS = {"id", "code"}


@dataclass(frozen=True)
class Change:
    sql: str
    # PostgreSQL checks row by row, so it can refuse this where a check of the outcome does not.
    depends_on_order: bool


class Generator:
    """Each table has a key `id`, a unique `code`, a reference `up` and a checked number `n`."""

    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.span = self.random.choice([8, 30, 3000])

    def setup(self) -> list[str]:
        choice, statements = self.random.choice, []
        for table, parent in zip(TABLES, ["top", "top", "middle"], strict=True):
            actions = f"ON DELETE {choice(ACTIONS)} ON UPDATE {choice(ACTIONS)}"
            key = "id" if table == "top" else choice(["id", "id", "code"])
            statements += [
                f"CREATE TABLE {table} (id {choice(['INTEGER', 'BIGINT'])} PRIMARY KEY, "
                f"code INTEGER UNIQUE, up INTEGER DEFAULT 1 REFERENCES {parent} ({key}) {actions}, "
                "n INTEGER DEFAULT 7 CHECK (n < 400), "
                "label TEXT GENERATED ALWAYS AS (id::TEXT || ':' || n::TEXT) STORED)",
                f"INSERT INTO {table} SELECT i, i, "
                f"CASE WHEN i % 3 = 0 THEN 1 + i / 3 END, i % 9 "
                f"FROM generate_series(1, {self.span * 2 // 3}) AS g (i)",
            ]
        return statements

    def value(self, column: str) -> str:
        if column != "id" and self.random.random() < 0.3:
            return "NULL::INTEGER"
        return str(self.random.randint(1, {"up": self.span // 2, "n": 50}.get(column, self.span)))

    def source(self) -> str:
        """Rows with the four columns."""
        if self.random.random() < 0.6:
            count = self.random.randint(1, 4)
            rows = ", ".join(f"({', '.join(map(self.value, COLUMNS))})" for _ in range(count))
            return f"VALUES {rows}"
        first, step = self.random.randint(1, self.span), self.random.randint(1, 3)
        key = self.random.choice(["i", "i", "i", f"{self.span * 2} - i", "1 + i / 2"])
        code = self.random.choice(["NULL::INTEGER", "i", f"i + {self.span}", "i % 50"])
        series = f"generate_series({first}, {first + self.span // 2}, {step}) AS g (i)"
        return f"SELECT {key}, {code}, CASE WHEN i % 2 = 0 THEN 1 END, i % 11 FROM {series}"

    def condition(self, *tables: str) -> str:
        column = f"{self.random.choice(tables)}.{self.random.choice(COLUMNS)}"
        divisor = self.random.choice([2, 3, 7, self.span])
        tests = [f"{column} % {divisor} = 0", f"{column} > {tables[0]}.n", f"{column} IS NULL"]
        return self.random.choice([*tests, f"{column} = {self.value('id')}"])

    def assignments(self, own: str, other: str) -> tuple[str, bool]:
        """And whether they set a key."""
        columns = sorted({self.random.choice(["n", "n", "n", "up", *COLUMNS]) for _ in range(2)})

        def value(column: str) -> str:
            step = self.span if column in KEYS else f"{other}.n"
            values = [f"{other}.{column}", f"{own}.{column} + {step}", self.value(column)]
            return self.random.choice(values if column == "id" else [*values, "DEFAULT"])

        sql = ", ".join(f"{column} = {value(column)}" for column in columns)
        return sql, not KEYS.isdisjoint(columns)

    def returning(self) -> str:
        return self.random.choice(["", " RETURNING *", " RETURNING t.id + 1, label"])

    def upsert(self, table: str) -> Change:
        start = f"INSERT INTO {table} AS t (id, code, up, n) {self.source()} ON CONFLICT"
        key = self.random.choice(["(id)", "(id)", "(code)"])
        if self.random.random() < 0.4:
            target = self.random.choice([key, "", ""])
            return Change(f"{start} {target} DO NOTHING{self.returning()}", False)
        assignments, sets_key = self.assignments("t", "excluded")
        where = self.random.choice(["", f" WHERE {self.condition('t', 'excluded')}"])
        if sets_key and key.strip("()") in assignments:
            # PostgreSQL would look for later rows among the keys that earlier ones have changed.
            assignments, sets_key = "n = excluded.n", False
        sql = f"{start} {key} DO UPDATE SET {assignments}{where}{self.returning()}"
        return Change(sql, sets_key or bool(where))

    def merge(self, table: str) -> Change:
        clauses, depends_on_order = [], False
        for _ in range(self.random.randint(1, 4)):
            if self.random.random() < 0.6:
                assignments, sets_key = self.assignments("t", "s")
                update = f"UPDATE SET {assignments}"
                action = self.random.choice([update, update, "DELETE", "DO NOTHING"])
                depends_on_order |= action == "DELETE" or action == update and sets_key
                clauses.append(("MATCHED", self.condition("t", "s"), action))
            else:
                inserts = ["INSERT VALUES (s.id, s.code, s.up, s.n)", "INSERT (id) VALUES (s.id)"]
                action = self.random.choice([*inserts, "DO NOTHING"])
                clauses.append(("NOT MATCHED", self.condition("s"), action))
        last = {case: number for number, (case, _, _) in enumerate(clauses)}
        whens = ""
        for number, (case, test, action) in enumerate(clauses):
            is_bare = last[case] == number and self.random.random() < 0.7
            whens += f" WHEN {case}{'' if is_bare else ' AND ' + test} THEN {action}"
        on = self.random.choice(
            ["t.id = s.id"] * 3 + ["t.code = s.code", "t.id = s.id AND t.n > 3"]
        )
        source = f"({self.source()}) AS s (id, code, up, n)"
        return Change(f"MERGE INTO {table} t USING {source} ON {on}{whens}", depends_on_order)

    def change(self) -> Change:
        table, kind = self.random.choice(TABLES), self.random.random()
        if kind < 0.35:
            return self.upsert(table)
        if kind < 0.7:
            return self.merge(table)
        where = f"WHERE {self.condition('t')}{self.returning()}"
        if kind < 0.85:
            assignments, sets_key = self.assignments("t", "t")
            return Change(f"UPDATE {table} t SET {assignments} {where}", sets_key)
        return Change(f"DELETE FROM {table} t {where}", False)
