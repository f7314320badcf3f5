"""Connections."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

from . import _frames, _functions, _native
from ._cursor import Cursor
from ._errors import DataError, InterfaceError, ProgrammingError
from ._result import HasResult, Result

T = TypeVar("T")
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# What DuckDB's Python interface calls the options of SQL's `read_csv`.
_CSV_OPTIONS = {
    "date_format": "dateformat",
    "dtype": "types",
    "escapechar": "escape",
    "na_values": "nullstr",
    "quotechar": "quote",
    "skiprows": "skip",
    "timestamp_format": "timestampformat",
}

# A process may open a file only once, so its connections share it.
_open_files: weakref.WeakValueDictionary[tuple[str, bool], _native.Database]
_open_files = weakref.WeakValueDictionary()
_opening = threading.RLock()
_connections: weakref.WeakSet[Connection] = weakref.WeakSet()


def connect(
    database: str | os.PathLike[str] = ":memory:",
    *,
    read_only: bool = False,
    autocommit: bool = True,
    **settings: object,
) -> Connection:
    """Connects to a file, which is created if it is missing, or to a new database in memory.

    Without `autocommit`, each statement outside a transaction begins one. `settings` are those of
    SET, as in `threads=4`.
    """
    native, writes_file = open_native(database, read_only, settings)
    return Connection(native, autocommit, writes_file)


def open_native(
    database: str | os.PathLike[str], read_only: bool, settings: Mapping[str, object]
) -> tuple[_native.Connection, bool]:
    """The connection, and whether it may write a file."""
    path = os.fsdecode(database)
    in_memory = path in (":memory:", "")
    if in_memory and read_only:
        raise ProgrammingError("read_only needs a database file")
    opened = _native.Database(None, False) if in_memory else _open(path, read_only)
    native = _native.Connection(opened)
    for name, value in settings.items():
        native.set(name, str(value))
    return native, not (in_memory or read_only)


def _open(path: str, read_only: bool) -> _native.Database:
    key = (os.path.realpath(path), read_only)
    with _opening:
        database = _open_files.get(key) if os.path.exists(path) else None
        if database is None:
            database = _open_files[key] = _native.Database(path, read_only)
        return database


def _in_order(names: list[str], parameters: Mapping[Any, object]) -> list[object]:
    """The values of `$name`. Keys that the statement does not use are ignored."""
    if not names:
        raise ProgrammingError(
            "a dict gives the values of $name: for ? or $1, give a list or a tuple"
        )
    given = {str(key).lower(): value for key, value in parameters.items()}
    if missing := [name for name in names if name not in given]:
        raise ProgrammingError(f"there is no value for ${missing[0]}")
    return [given[name] for name in names]


class Connection(HasResult):
    """Runs statements, one at a time, with its own settings and transaction. See `connect`.

    The fetch calls read the result of the last `execute`. A `with` block commits, or rolls back
    after an exception, and closes the connection.
    """

    def __init__(self, native: _native.Connection, autocommit: bool, writes_file: bool) -> None:
        super().__init__()
        self._native: _native.Connection | None = native
        self._autocommit = autocommit
        self._writes_file = writes_file
        self._why_closed = "the connection is closed"
        self._lock = threading.RLock()
        self._raised: list[Exception] = []
        _connections.add(self)

    def sql(self, query: str, parameters: Iterable[object] | None = None) -> Result:
        """Runs any number of statements, and returns the whole result of the last."""
        return Result(self._run(_native.Connection.query, query, self._values(query, parameters)))

    query = sql

    def table(self, name: str) -> Result:
        """All rows of a table or a view."""
        return self.sql("FROM query_table(?)", [name])

    view = table

    def read_csv(self, paths: Paths, **options: object) -> Result:
        """All rows of CSV files. The options are those of SQL's `read_csv`."""
        named = {_CSV_OPTIONS.get(name, name): value for name, value in options.items()}
        return self._read("read_csv", paths, named)

    def read_parquet(self, paths: Paths, **options: object) -> Result:
        """All rows of Parquet files. The options are those of SQL's `read_parquet`."""
        return self._read("read_parquet", paths, options)

    def read_json(self, paths: Paths, **options: object) -> Result:
        """All rows of JSON files. The options are those of SQL's `read_json`."""
        return self._read("read_json", paths, options)

    def stream(self, query: str, parameters: Iterable[object] | None = None) -> Iterator[Result]:
        """Starts a query, and yields its rows a batch at a time. Dropping the iterator stops it."""
        stream = self._run(_native.Connection.stream, query, self._values(query, parameters))
        return map(Result, iter(stream.next, None))

    def cursor(self) -> Cursor:
        """A new cursor, which shares this connection's transaction."""
        self._check_open()
        return Cursor(self)

    def execute(self, query: str, parameters: Iterable[object] | None = None) -> Cursor:
        """`Cursor.execute`, on a new cursor."""
        self._result, self.rowcount = None, -1
        return self._follow(Cursor(self).execute(query, parameters))

    def executemany(self, query: str, parameters: Iterable[Iterable[object]]) -> Cursor:
        """`Cursor.executemany`, on a new cursor."""
        self._result, self.rowcount = None, -1
        return self._follow(Cursor(self).executemany(query, parameters))

    def register(self, name: str, frame: object) -> None:
        """Makes a pandas, Polars or Arrow frame a read-only table of this connection."""
        with self._turn():
            _frames.register(self._open(), name, frame)

    def unregister(self, name: str) -> None:
        """Forgets a registered table, if there is one."""
        with self._turn():
            self._open().unregister(name)

    def create_function(
        self,
        name: str,
        function: Callable[..., object],
        parameters: Sequence[object] | None = None,
        return_type: object = None,
        *,
        type: Literal["native", "arrow"] = "native",
        null_handling: Literal["default", "special"] = "default",
        exception_handling: Literal["default", "return_null"] = "default",
        side_effects: bool = False,
    ) -> Connection:
        """Lets this connection's SQL call a function, with a row's values or with PyArrow arrays.

        A type is SQL's name for it or a Python class, and by default is the function's annotation.
        """
        choices = [
            (type, "native", "arrow"),
            (null_handling, "default", "special"),
            (exception_handling, "default", "return_null"),
        ]
        for given, usual, other in choices:
            if given not in (usual, other):
                raise ProgrammingError(f"expected {usual!r} or {other!r}, not {given!r}")
        types = _functions.signature(function, parameters, return_type)
        compute = _functions.for_engine(
            function, type == "arrow", exception_handling == "return_null", self._raised
        )
        with self._turn():
            self._open().create_function(
                name, types, null_handling == "special", side_effects, compute
            )
        return self

    def remove_function(self, name: str) -> None:
        """Forgets a function of `create_function`, if there is one."""
        with self._turn():
            self._open().remove_function(name)

    def duplicate(self) -> Connection:
        """Another connection to the same database, with default settings, to work side by side."""
        native = _native.Connection(self._open().database)
        return Connection(native, self._autocommit, self._writes_file)

    @property
    def in_transaction(self) -> bool:
        with self._turn():
            return self._open().in_transaction

    def begin(self) -> None:
        """Starts a transaction."""
        with self._turn():
            self._open().query("BEGIN", ())

    def commit(self) -> None:
        """Commits the open transaction, if there is one."""
        self._end_transaction("COMMIT")

    def rollback(self) -> None:
        """Undoes the open transaction, if there is one."""
        self._end_transaction("ROLLBACK")

    def interrupt(self) -> None:
        """Makes the statement that another thread is running here raise OperationalError."""
        self._open().cancel()

    def close(self) -> None:
        """Rolls back an open transaction. A file is closed with its last connection."""
        with self._turn():
            # A traceback may still refer to the native connection, so it must be told.
            if self._native is not None:
                self._native.close()
            self._native = self._result = None

    def __enter__(self) -> Connection:
        self._check_open()
        return self

    def __exit__(self, error_class: type[BaseException] | None, *_: object) -> None:
        try:
            if error_class is None and self._native is not None:
                self.commit()
        finally:
            self.close()

    def _open(self) -> _native.Connection:
        if self._native is None:
            raise InterfaceError(self._why_closed)
        return self._native

    def _check_open(self) -> None:
        self._open()

    def _turn(self) -> threading.RLock:
        _functions.check_outside()
        return self._lock

    def _values(self, query: str, parameters: Iterable[object] | None) -> Sequence[object]:
        if type(parameters) is tuple or type(parameters) is list:
            return parameters
        if parameters is None or (isinstance(parameters, Mapping) and not parameters):
            return ()
        if isinstance(parameters, Mapping):
            with self._turn():
                return _in_order(self._open().parameter_names(query), parameters)
        is_wrong = isinstance(parameters, str | bytes | bytearray | set | frozenset)
        if is_wrong or not isinstance(parameters, Iterable):
            raise ProgrammingError(
                f"parameters are a list or a tuple, with a value for each ? or $1, "
                f"or a dict for $name, not {type(parameters).__name__}"
            )
        return list(parameters)

    def _read(self, function: str, paths: Paths, options: Mapping[str, object]) -> Result:
        files = [paths] if isinstance(paths, str | os.PathLike) else paths
        named = "".join(f", {_functions.quoted(name)} := ?" for name in options)
        return self.sql(
            f"FROM {function}(?{named})", [[os.fsdecode(it) for it in files], *options.values()]
        )

    def _follow(self, cursor: Cursor) -> Cursor:
        self._result, self.rowcount = cursor._result, cursor.rowcount
        return cursor

    def _end_transaction(self, statement: str) -> None:
        with self._turn():
            if self.in_transaction:
                self._open().query(statement, ())

    def _execute_many(self, query: str, parameters: Iterable[Iterable[object]]) -> int:
        rows = [self._values(query, row) for row in parameters]
        return self._run(_native.Connection.execute_many, query, rows)

    def _run(
        self,
        method: Callable[[_native.Connection, str, Sequence[Any]], T],
        query: str,
        values: Sequence[object],
    ) -> T:
        """A table that the database lacks may be a frame in one of the caller's variables."""
        with self._turn():
            native = self._open()
            if not self._autocommit and not native.in_transaction:
                native.query("BEGIN", ())
            lent: list[str] = []
            try:
                while True:
                    try:
                        return method(native, query, values)
                    except DataError as error:
                        if self._raised and str(self._raised[0]) in str(error):
                            raise error from self._raised.pop()
                        raise
                    except ProgrammingError as error:
                        name, frame = _frames.missing_table(error)
                        # A second try would repeat a script's earlier statements.
                        if frame is None or name in lent or not native.is_one_statement(query):
                            raise
                    _frames.register(native, name, frame)
                    lent.append(name)
            finally:
                self._raised.clear()
                for name in lent:
                    native.unregister(name)


def _after_fork() -> None:
    """Other threads' locks would never be released, and two writers would damage a file."""
    global _opening
    _opening = threading.RLock()
    _open_files.clear()
    for connection in _connections:
        if connection._writes_file or not connection._lock.acquire(blocking=False):
            _inherited.append(connection._native)
            connection._native = None
            connection._why_closed = "this connection belongs to the parent process"
        connection._lock = threading.RLock()


# What a forked child must neither use nor close.
_inherited: list[object] = []
os.register_at_fork(after_in_child=_after_fork)
