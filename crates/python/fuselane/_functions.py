"""Python functions that SQL calls."""

from __future__ import annotations

import inspect
import threading
import types
import typing
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from . import _frames, _native
from ._errors import ProgrammingError

_SQL_TYPES: dict[object, str] = {
    bool: "BOOLEAN",
    int: "BIGINT",
    float: "DOUBLE",
    Decimal: "DECIMAL(38, 10)",
    str: "VARCHAR",
    bytes: "BLOB",
    date: "DATE",
    time: "TIME",
    datetime: "TIMESTAMP",
    timedelta: "INTERVAL",
    UUID: "UUID",
    object: "ANY",
    Any: "ANY",
}

_thread = threading.local()


def check_outside() -> None:
    """The statement that called the function holds its connection, and the engine's threads."""
    if getattr(_thread, "is_in_function", False):
        raise ProgrammingError("a function that SQL calls cannot use a connection")


def _sql_type(given: object) -> str:
    if isinstance(given, str):
        return given
    origin, parts = typing.get_origin(given), typing.get_args(given)
    present = [part for part in parts if part is not type(None)]
    if origin in (typing.Union, types.UnionType) and len(present) == 1:
        return _sql_type(present[0])
    if origin is list and parts:
        return f"{_sql_type(parts[0])}[]"
    if origin is dict and parts:
        return f"MAP({_sql_type(parts[0])}, {_sql_type(parts[1])})"
    if isinstance(given, dict):
        fields = (f"{quoted(name)} {_sql_type(own)}" for name, own in given.items())
        return f"STRUCT({', '.join(fields)})"
    if isinstance(given, typing.Hashable) and given in _SQL_TYPES:
        return _SQL_TYPES[given]
    raise ProgrammingError(f"{given!r} has no SQL type: name one, such as 'VARCHAR'")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def signature(
    function: Callable[..., object], parameters: Sequence[object] | None, result: object
) -> tuple[list[str], str]:
    """The SQL types. Those that are not given come from the annotations."""
    if parameters is None or result is None:
        try:
            own = inspect.signature(function, eval_str=True)
        except (NameError, ValueError) as error:
            raise ProgrammingError(f"give the types of the function: {error}") from error
        result = own.return_annotation if result is None else result
        if result is own.empty:
            raise ProgrammingError("give the function a return_type, or annotate its result")
        if parameters is None:
            parameters = [
                Any if it.annotation is it.empty else it.annotation
                for it in own.parameters.values()
                if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)
            ]
    return [_sql_type(parameter) for parameter in parameters], _sql_type(result)


def for_engine(
    function: Callable[..., object], on_arrow: bool, hides_errors: bool, raised: list[Exception]
) -> Callable[[_native.Rows], object]:
    """`raised` is left with the function's last exception."""

    def attempted(*arguments: object) -> object:
        try:
            return function(*arguments)
        except Exception:
            return None

    call = attempted if hides_errors else function

    def on_rows(rows: _native.Rows) -> object:
        return [call(*row) for row in rows.values(0, rows.count)]

    def on_columns(rows: _native.Rows) -> object:
        column = call(*_frames.to_arrow(rows).columns)
        return [None] * rows.count if column is None else _frames.column_stream(column)

    def compute(rows: _native.Rows) -> object:
        _thread.is_in_function = True
        try:
            return on_columns(rows) if on_arrow else on_rows(rows)
        except Exception as error:
            raised[:] = [error]
            raise
        finally:
            _thread.is_in_function = False

    return compute
