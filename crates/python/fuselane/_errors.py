"""The exceptions of PEP 249."""


class Warning(Exception):
    """Required by PEP 249, and never raised."""


class Error(Exception):
    """The base of every error. The connection goes on working."""

    position: tuple[int, int] | None = None
    """The line and column in the SQL, counting from 1."""


class InterfaceError(Error):
    """The connection or the cursor is closed."""


class DatabaseError(Error):
    """The base of the errors that statements raise."""


class DataError(DatabaseError):
    """A wrong value: overflow, division by zero, a failed cast, a bad row in a file."""


class OperationalError(DatabaseError):
    """A file, a limit or another writer was in the way, or the statement was cancelled."""


class IntegrityError(DatabaseError):
    """NOT NULL, CHECK, UNIQUE or PRIMARY KEY does not hold."""


class InternalError(DatabaseError):
    """A fault in Fuselane."""


class ProgrammingError(DatabaseError):
    """Wrong syntax, an unknown name, or types or parameters that do not fit."""


class NotSupportedError(DatabaseError):
    """Valid SQL, or a valid file, that Fuselane does not handle."""


# Tracebacks and pickles then name the public module.
for _class in [Warning, Error, InterfaceError, DatabaseError, *DatabaseError.__subclasses__()]:
    _class.__module__ = "fuselane"
