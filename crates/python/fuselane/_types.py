"""The type objects and constructors of PEP 249."""

import datetime


class TypeGroup:
    """Equals the type code, in a cursor's description, of each of some SQL types."""

    def __init__(self, names: str) -> None:
        self._names = frozenset(names.split())

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, str) and other.split("(")[0] in self._names)

    def __hash__(self) -> int:
        return hash(self._names)


STRING = TypeGroup("VARCHAR ENUM")
BINARY = TypeGroup("BLOB")
NUMBER = TypeGroup(
    "TINYINT SMALLINT INTEGER BIGINT HUGEINT UTINYINT USMALLINT UINTEGER UBIGINT "
    "DECIMAL REAL DOUBLE"
)
DATETIME = TypeGroup("DATE TIME TIMESTAMP TIMESTAMP_NS TIMESTAMPTZ INTERVAL")
ROWID = TypeGroup("")

Binary = bytes
Date = datetime.date
Time = datetime.time
Timestamp = datetime.datetime
DateFromTicks = datetime.date.fromtimestamp
TimestampFromTicks = datetime.datetime.fromtimestamp


def TimeFromTicks(ticks: float) -> datetime.time:
    return TimestampFromTicks(ticks).time()
