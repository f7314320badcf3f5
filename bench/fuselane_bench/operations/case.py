"""One thing to time."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    name: str
    query: str
    setup: list[str] = field(default_factory=list)
    """Statements that replace their tables. Neighbours with the same setup share it."""
    duckdb: str | None = None
    """The query, where DuckDB spells it differently."""
    check: str | None = None
    """A query whose answer is compared too, after the timed runs."""
    duckdb_check: str | None = None
    compared: bool = True
    """False where the answer is the engine's own, as a hash is."""
    output_grows: bool = False
    """Whether the output grows faster than the input, so that the time may too."""


def kept(name: str, query: str, setup: list[str], summary: str) -> Case:
    """A query with a large result, which goes to a table. `summary` aggregates its columns."""
    check = f"SELECT count(*), {summary} FROM result"
    return Case(name, f"CREATE OR REPLACE TABLE result AS {query}", setup, check=check)
