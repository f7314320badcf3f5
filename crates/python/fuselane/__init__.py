"""Fuselane: an embedded analytical SQL engine, with the interface of PEP 249.

>>> import fuselane
>>> fuselane.sql("SELECT ? + 0.2", [1]).fetchall()
[(Decimal('1.2'),)]

`sql` and the other functions here share one database in memory. `connect` opens others.
"""

from ._connection import Connection, connect
from ._cursor import Cursor
from ._errors import (
    DatabaseError,
    DataError,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
    Warning,
)
from ._native import VERSION
from ._result import Result
from ._types import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Date,
    DateFromTicks,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)

__version__ = VERSION
del VERSION

apilevel = "2.0"
paramstyle = "qmark"
threadsafety = 2

_default = connect()
sql = _default.sql
execute = _default.execute
register = _default.register
unregister = _default.unregister
create_function = _default.create_function
executemany = _default.executemany
query = _default.query
read_csv = _default.read_csv
read_json = _default.read_json
read_parquet = _default.read_parquet
remove_function = _default.remove_function
table = _default.table
view = _default.view

__all__ = [
    "BINARY",
    "DATETIME",
    "NUMBER",
    "ROWID",
    "STRING",
    "Binary",
    "Connection",
    "Cursor",
    "DataError",
    "DatabaseError",
    "Date",
    "DateFromTicks",
    "Error",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "NotSupportedError",
    "OperationalError",
    "ProgrammingError",
    "Result",
    "Time",
    "TimeFromTicks",
    "Timestamp",
    "TimestampFromTicks",
    "Warning",
    "apilevel",
    "connect",
    "create_function",
    "execute",
    "executemany",
    "paramstyle",
    "query",
    "read_csv",
    "read_json",
    "read_parquet",
    "register",
    "remove_function",
    "sql",
    "table",
    "threadsafety",
    "unregister",
    "view",
]
