"""Results, as rows and as frames."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from . import _frames, _native
from ._errors import ProgrammingError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

Row = tuple[Any, ...]
Description = list[tuple[str, str, None, None, int | None, int | None, None]]

_ROWS_PER_STEP = 1024


class Result:
    """The whole result of a statement. It outlives its connection.

    The fetch calls move through the rows once. Everything else sees all of them, every time.
    """

    def __init__(self, rows: _native.Rows) -> None:
        self._rows = rows
        self._fetched = 0

    @property
    def columns(self) -> list[str]:
        """The names. A statement that is not a query has none."""
        return [name for name, _, _ in self._rows.columns()]

    @property
    def types(self) -> list[str]:
        """The types as SQL spells them, such as `DECIMAL(15,2)`."""
        return [sql_type for _, sql_type, _ in self._rows.columns()]

    dtypes = types

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._rows.count, len(self._rows.columns())

    @property
    def description(self) -> Description | None:
        """The columns as PEP 249 describes them. A type code is the SQL type."""
        description: Description = []
        for name, sql_type, _ in self._rows.columns():
            precision = scale = None
            if sql_type.startswith("DECIMAL("):
                precision, scale = map(int, sql_type.removeprefix("DECIMAL(")[:-1].split(","))
            description.append((name, sql_type, None, None, precision, scale, None))
        return description or None

    @property
    def rowcount(self) -> int:
        """How many rows were returned, or inserted, updated, deleted or copied."""
        return self._rows.count or self._rows.changed

    def fetchone(self) -> Row | None:
        rows = self.fetchmany(1)
        return rows[0] if rows else None

    def fetchmany(self, size: int = 1) -> list[Row]:
        if size < 0:
            raise ProgrammingError(f"cannot fetch {size} rows")
        rows = self._rows.values(self._fetched, min(self._fetched + size, self._rows.count))
        self._fetched += len(rows)
        return rows

    def fetchall(self) -> list[Row]:
        return self.fetchmany(self._rows.count)

    def arrow(self) -> pyarrow.Table:
        """A PyArrow table over the same memory."""
        return _frames.to_arrow(self._rows)

    def df(self, *, exact: bool = False, date_as_object: bool = False) -> pandas.DataFrame:
        """A pandas frame. Decimals with a fraction are floats, or `Decimal` objects if `exact`."""
        return _frames.to_pandas(self._rows, exact, date_as_object)

    def fetchnumpy(self) -> dict[str, Any]:
        """A NumPy array for each column, which is masked if the column has a NULL."""
        return _frames.to_numpy(self._rows)

    def to_arrow_reader(self, batch_size: int | None = None) -> pyarrow.RecordBatchReader:
        """A PyArrow reader, whose batches have at most `batch_size` rows."""
        return self.arrow().to_reader(batch_size)

    # DuckDB's names.
    fetchdf = fetch_df = to_df = df
    to_arrow_table = fetch_arrow_table = arrow
    fetch_record_batch = to_arrow_reader

    def pl(self) -> polars.DataFrame:
        """A Polars frame."""
        return _frames.to_polars(self._rows)

    def show(self) -> None:
        """Prints the first and the last rows."""
        print(self)

    def __len__(self) -> int:
        return self._rows.count

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, self._rows.count, _ROWS_PER_STEP):
            yield from self._rows.values(start, start + _ROWS_PER_STEP)

    def __arrow_c_schema__(self) -> object:
        return self._rows.arrow_schema()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.arrow_stream()

    def __repr__(self) -> str:
        from . import _display

        return _display.as_text(self._rows)

    def _repr_html_(self) -> str:
        from . import _display

        return _display.as_html(self._rows)


class HasResult:
    """What cursors and connections do with the result of their last statement. See `Result`."""

    def __init__(self) -> None:
        self._result: Result | None = None
        self.rowcount = -1
        self.arraysize = 1

    @property
    def description(self) -> Description | None:
        return None if self._result is None else self._result.description

    def fetchone(self) -> Row | None:
        return self._current().fetchone()

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return self._current().fetchmany(self.arraysize if size is None else size)

    def fetchall(self) -> list[Row]:
        return self._current().fetchall()

    def arrow(self) -> pyarrow.Table:
        return self._current().arrow()

    def df(self, *, exact: bool = False, date_as_object: bool = False) -> pandas.DataFrame:
        return self._current().df(exact=exact, date_as_object=date_as_object)

    def fetchnumpy(self) -> dict[str, Any]:
        return self._current().fetchnumpy()

    def to_arrow_reader(self, batch_size: int | None = None) -> pyarrow.RecordBatchReader:
        return self._current().to_arrow_reader(batch_size)

    fetchdf = fetch_df = df
    to_arrow_table = fetch_arrow_table = arrow
    fetch_record_batch = to_arrow_reader

    def pl(self) -> polars.DataFrame:
        return self._current().pl()

    def _check_open(self) -> None:
        raise NotImplementedError

    def _current(self) -> Result:
        self._check_open()
        if self._result is None:
            raise ProgrammingError("there is no result: execute a query first")
        return self._result
