"""The cursors of PEP 249."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ._errors import InterfaceError
from ._result import HasResult, Row

if TYPE_CHECKING:
    from ._connection import Connection


class Cursor(HasResult):
    """Runs statements on a connection, and holds the result of the last."""

    lastrowid = None

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self.connection = connection
        self._is_closed = False

    def execute(self, query: str, parameters: Iterable[object] | None = None) -> Cursor:
        """Runs SQL. Parameters, written ?, $1 or $name, are values and never SQL text."""
        self._forget()
        self._result = self.connection.sql(query, parameters)
        self.rowcount = self._result.rowcount
        return self

    def executemany(self, query: str, parameters: Iterable[Iterable[object]]) -> Cursor:
        """Runs one statement with each row of parameters. If one run fails, none has happened."""
        self._forget()
        self.rowcount = self.connection._execute_many(query, parameters)
        return self

    def close(self) -> None:
        self._is_closed, self._result = True, None

    def setinputsizes(self, sizes: object) -> None:
        """Does nothing, as PEP 249 allows."""

    def setoutputsize(self, size: object, column: object = None) -> None:
        """Does nothing, as PEP 249 allows."""

    def __iter__(self) -> Cursor:
        return self

    def __next__(self) -> Row:
        row = self.fetchone()
        if row is None:
            raise StopIteration
        return row

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._current().__arrow_c_stream__(requested_schema)

    def __enter__(self) -> Cursor:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._is_closed:
            raise InterfaceError("the cursor is closed")
        self.connection._check_open()

    def _forget(self) -> None:
        self._check_open()
        self._result, self.rowcount = None, -1
