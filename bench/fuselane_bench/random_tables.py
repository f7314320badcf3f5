"""Random tables whose columns take every encoding that the store has."""

from dataclasses import dataclass
from random import Random

KINDS = ["int", "int", "int", "dec", "float", "text", "text", "date", "time", "bool"]
TYPES = {
    "int": "BIGINT",
    "dec": "DECIMAL(18,2)",
    "float": "DOUBLE",
    "text": "VARCHAR",
    "date": "DATE",
    "time": "TIMESTAMP",
    "bool": "BOOLEAN",
}
WORDS = ["", "a", "ab", "abc", "B", "b a", "é", "a text longer than twelve", "a text longer still"]
# Each type with its bounds, as far as both engines have them.
INTEGERS = [
    ("TINYINT", -(2**7), 2**7 - 1),
    ("UTINYINT", 0, 2**8 - 1),
    ("SMALLINT", -(2**15), 2**15 - 1),
    ("USMALLINT", 0, 2**16 - 1),
    ("INTEGER", -(2**31), 2**31 - 1),
    ("UINTEGER", 0, 2**32 - 1),
    ("BIGINT", -(2**63), 2**63 - 1),
    ("UBIGINT", 0, 2**64 - 1),
    ("HUGEINT", 1 - 10**38, 10**38 - 1),
]
PRIME = 1_000_003


@dataclass(frozen=True)
class Column:
    """`name` is any expression that gives the column."""

    name: str
    kind: str


@dataclass(frozen=True)
class Table:
    """The first column is a unique integer."""

    name: str
    rows: int
    columns: list[Column]
    statements: list[str]


class RandomTables:
    """With `extreme`, columns hold the ends of their types, so arithmetic may overflow."""

    def __init__(self, random: Random, extreme: bool) -> None:
        self.random, self.extreme = random, extreme

    def tables(self, largest: int) -> list[Table]:
        sizes = [(0, 1), (2, 9), (5, 20), (15, 70), (100, 400), (largest // 2, largest)]
        return [self.table(f"t{n}", self.random.randint(*size)) for n, size in enumerate(sizes)]

    def table(self, name: str, rows: int) -> Table:
        kinds = self.random.sample(KINDS, self.random.randint(3, 7))
        columns = [Column("k", "int"), *(Column(f"{k[0]}{n}", k) for n, k in enumerate(kinds))]
        values = [self.key(), *(self.values(kind, rows) for kind in kinds)]
        declared = ", ".join(f"{c.name} {v[0]}" for c, v in zip(columns, values, strict=True))
        statements = [f"CREATE TABLE {name} ({declared})"]
        cut = self.random.choice([rows, rows, self.random.randint(0, rows)])
        for start, end in [(0, cut), (cut, rows)]:
            if start < end:
                statements.append(
                    f"INSERT INTO {name} SELECT {', '.join(value for _, value in values)} "
                    f"FROM range({start}, {end}) AS r(n) ORDER BY n"
                )
        if self.random.random() < 0.15:
            statements.append(f"DELETE FROM {name} WHERE k % 5 = 2")
        if self.random.random() < 0.15:
            statements.append(f"UPDATE {name} SET {columns[1].name} = NULL WHERE k % 7 = 1")
        return Table(name, rows, columns, statements)

    def key(self) -> tuple[str, str]:
        first = self.random.choice([0, 0, 1, 1, -3, 5, 1000])
        number = self.random.choice(["n", "n", "n", "n * 3", "xor(n, 5)", "n * 1000003", "-n"])
        is_wide = "1000003" in number or self.random.random() < 0.5
        return ("BIGINT" if is_wide else "INTEGER"), f"{number} + {first}"

    def below(self, span: int) -> str:
        """An expression of the row number `n`, from zero to below `span`."""
        factor, shift = self.random.randrange(1000, PRIME), self.random.randrange(PRIME)
        return f"((n * n % {PRIME} * {factor} + n * {shift} + {factor}) % {PRIME} % {span})"

    def one_of(self, choices: list[str], otherwise: str = "NULL", span: int = 0) -> str:
        cases = " ".join(f"WHEN {index} THEN {choice}" for index, choice in enumerate(choices))
        return f"CASE {self.below(span or len(choices))} {cases} ELSE {otherwise} END"

    def number(self, rows: int, low: int, high: int) -> str:
        """Narrow, wide, sorted or constant integers within the bounds."""
        span = self.random.choice([1, 2, 4, 10, 10, 10, 30, 256, 257, 65_536, 70_000])
        step = self.random.choice([1] * 8 + [1000, 500_000_000, 10**11 if span < 300 else 7])
        first = self.random.choice([0, 0, 0, 1, -3, -(span // 2) * step, 2**31 - 3])
        if self.extreme and self.random.random() < 0.3:
            first = self.random.choice([low, high - (span - 1) * step])
        if not low <= first <= first + (span - 1) * step <= high:
            span, step, first = 10, 1, max(low, -3)
        rank = f"(n * {span} // {max(rows, 1)})" if self.random.random() < 0.2 else self.below(span)
        return f"(CAST({rank} AS HUGEINT) * {step} + CAST('{first}' AS HUGEINT))"

    def values(self, kind: str, rows: int) -> tuple[str, str]:
        """A SQL type, and an expression for a column of it."""
        sql_type, value, ends = self.plain_values(kind, rows)
        value = f"CAST({value} AS {sql_type})"
        if self.extreme and ends and self.random.random() < 0.4:
            chosen = self.random.sample(ends, self.random.randint(1, len(ends)))
            value = self.one_of([f"CAST('{end}' AS {sql_type})" for end in chosen], value, 8)
        nulls = self.random.choice([0, 0, 0, 0, 1, 2, 2, 6, 10])
        if nulls:
            value = f"CASE WHEN {self.below(10)} >= {nulls} THEN {value} END"
        return sql_type, value

    def plain_values(self, kind: str, rows: int) -> tuple[str, str, list[str]]:
        """Also gives the type's extreme values."""
        if kind == "int":
            name, low, high = self.random.choice(INTEGERS + [INTEGERS[4], INTEGERS[6]] * 2)
            return name, self.number(rows, low, high), [str(low), str(high)]
        if kind == "dec":
            digits, scale = self.random.choice([(4, 1), (9, 2), (12, 2), (18, 2), (20, 1), (38, 2)])
            bound = 10 ** min(digits - scale, 13) - 1
            value = f"CAST({self.number(rows, -bound, bound)} AS DECIMAL(20,0)) * 0.5"
            top = f"{'9' * (digits - scale)}.{'9' * scale}"
            return f"DECIMAL({digits},{scale})", value, [top, f"-{top}"]
        if kind == "float":
            # Quarters add up exactly, in any order.
            value = f"CAST({self.number(rows, -99_999, 99_999)} AS DOUBLE) / 4"
            name = self.random.choice(["DOUBLE", "DOUBLE", "REAL"])
            return name, value, ["NaN", "Infinity", "-Infinity", "-0.0"]
        if kind == "text":
            words = self.random.sample(WORDS, self.random.randint(1, len(WORDS)))
            suffix = self.random.choice(["''", "''", "n", self.below(300), "repeat('x', n % 40)"])
            value = self.one_of([f"'{word}'" for word in words])
            return "VARCHAR", f"{value} || {suffix}", []
        if kind == "bool":
            return "BOOLEAN", f"{self.below(4)} < {self.random.randint(0, 4)}", []
        days = f"CAST({self.number(rows, -40_000, 80_000)} AS INTEGER)"
        date = f"DATE '{self.random.choice([1969, 2020])}-12-28' + {days}"
        if kind == "date":
            return "DATE", date, []
        return "TIMESTAMP", f"{date} + {self.below(3)} * INTERVAL '7 hours 1 second'", []
