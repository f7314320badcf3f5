"""Fuselane: an embedded analytical SQL engine, with the interface of PEP 249.

>>> import fuselane
>>> fuselane.sql("SELECT ? + 0.2", [1]).fetchall()
[(Decimal('1.2'),)]

`sql`, `execute`, `register` and `unregister` share one database in memory. `connect` opens others.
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
    "execute",
    "paramstyle",
    "register",
    "sql",
    "threadsafety",
    "unregister",
]
