"""PyArrow, pandas and Polars data, in and out. Each library is imported when it is first needed."""

from __future__ import annotations

import contextlib
import importlib
import re
import sys
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

from . import _native, _pandas, _scans
from ._errors import DataError, Error, ProgrammingError

# A reader gives its rows only once, so they are kept as long as it lives, or else why it failed.
_read: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def _library(name: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{purpose} needs {name}: pip install {name}") from error


def _is(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing: whoever made the value has done that."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_frame(value: object) -> bool:
    return (
        hasattr(type(value), "__arrow_c_stream__")
        or _is(value, "pandas", "DataFrame")
        or _is(value, "polars", "LazyFrame")
        or _is(value, "pyarrow.dataset", "Dataset")
    )


def register(native: _native.Connection, name: str, frame: Any) -> None:
    scan: _scans.DatasetScan | _scans.LazyScan
    if _is(frame, "pyarrow.dataset", "Dataset"):
        scan = _scans.DatasetScan(frame)
    elif _is(frame, "polars", "LazyFrame"):
        scan = _scans.LazyScan(frame)
    else:
        return native.register(name, arrow_stream(frame))
    native.register_scan(
        name,
        arrow_stream(scan.empty),
        (scan.parts, scan.rows),
        lambda *request: arrow_stream(scan.read(*request)),
    )


def arrow_stream(frame: Any) -> object:
    """A capsule that holds the frame's rows."""
    if _is(frame, "pandas", "Series") or _is(frame, "polars", "Series"):
        frame = frame.to_frame()
    if _is(frame, "pandas", "DataFrame"):
        frame = _from_pandas(frame)
    elif _is(frame, "polars", "DataFrame"):
        frame = _from_polars(frame)
    elif _is(frame, "pyarrow", "RecordBatchReader"):
        frame = _from_reader(frame)
    elif not _is_frame(frame):
        raise ProgrammingError(
            f"cannot register a {type(frame).__name__}: give a pandas, Polars or PyArrow table, "
            "or an object with __arrow_c_stream__"
        )
    return frame.__arrow_c_stream__()


def column_stream(column: Any) -> object:
    """A capsule that holds a table of one column."""
    pyarrow = sys.modules["pyarrow"]
    if isinstance(column, pyarrow.Table | pyarrow.RecordBatch) and column.num_columns == 1:
        column = column.column(0)
    return pyarrow.table([column], names=["result"]).__arrow_c_stream__()


def _from_reader(reader: Any) -> Any:
    if reader not in _read:
        _read[reader] = "an earlier query began to read this reader, and did not reach its end"
        try:
            _read[reader] = sys.modules["pyarrow"].Table.from_batches(list(reader), reader.schema)
        except Exception as error:
            _read[reader] = str(error)
    if isinstance(rows := _read[reader], str):
        raise DataError(f"cannot read the Arrow data: {rows}")
    return rows


def _from_pandas(frame: Any) -> Any:
    """The index's named levels come first, as columns. Unnamed ones only number the rows."""
    pyarrow = _library("pyarrow", "querying a pandas frame")
    levels = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    names, arrays = [], []
    for name, column in [*levels, *frame.items()]:
        try:
            arrays.append(_pandas.to_array(column))
        except (
            pyarrow.ArrowException,
            OverflowError,
            RecursionError,
            TypeError,
            ValueError,
        ) as error:
            raise DataError(f'column "{name}" has no one SQL type: {error}') from error
        names.append(str(name))
    return pyarrow.Table.from_arrays(arrays, names=names)


def _from_polars(frame: Any) -> Any:
    """Replaces the types that Polars exports in forms of its own."""
    polars = sys.modules["polars"]
    for name, dtype in frame.schema.items():
        if dtype == polars.Object:
            raise DataError(f'column "{name}" holds Python objects, which have no SQL type')
        if (standard := _standard_type(polars, dtype)) != dtype:
            try:
                frame = frame.with_columns(frame[name].cast(standard))
            except polars.exceptions.PolarsError as error:
                raise DataError(f'column "{name}" has a value of more than 38 digits') from error
    return frame


def _standard_type(polars: Any, dtype: Any) -> Any:
    if isinstance(dtype, polars.Struct):
        return polars.Struct({it.name: _standard_type(polars, it.dtype) for it in dtype.fields})
    if isinstance(dtype, polars.List):
        return polars.List(_standard_type(polars, dtype.inner))
    if isinstance(dtype, polars.Array):
        return polars.Array(_standard_type(polars, dtype.inner), dtype.size)
    wide = polars.Decimal(38, 0)
    return {"Null": polars.String, "Int128": wide, "UInt128": wide}.get(str(dtype), dtype)


def missing_table(error: Error) -> tuple[str, object]:
    """The table whose absence is the error, and the caller's frame of that name or else None."""
    missing = re.match(r'table "(\w+)" does not exist', str(error))
    if missing is None:
        return "", None
    name = missing[1]
    caller: FrameType | None = sys._getframe()
    while caller is not None and caller.f_globals.get("__package__") == __package__:
        caller = caller.f_back
    if caller is None:
        return name, None
    value = caller.f_locals[name] if name in caller.f_locals else caller.f_globals.get(name)
    return name, value if _is_frame(value) else None


class _Exported:
    """Rows as the other libraries take them."""

    def __init__(self, rows: _native.Rows) -> None:
        self._rows = rows

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.arrow_stream()


def _distinct_names(rows: _native.Rows) -> list[str]:
    """A repeated name gets a suffix such as `_1`."""
    given = [name for name, _, _ in rows.columns()]
    reserved, names = set(given), dict[str, None]()
    for name in given:
        candidate, suffix = name, 0
        while candidate in names or (suffix and candidate in reserved):
            suffix += 1
            candidate = f"{name}_{suffix}"
        names[candidate] = None
    return list(names)


def to_arrow(rows: _native.Rows) -> Any:
    return _library("pyarrow", "arrow()").RecordBatchReader.from_stream(_Exported(rows)).read_all()


def to_polars(rows: _native.Rows) -> Any:
    return _library("polars", "pl()").DataFrame(
        _Exported(rows.for_frames(_distinct_names(rows), True))
    )


def to_pandas(rows: _native.Rows, exact: bool, date_as_object: bool) -> Any:
    pandas, pyarrow = _library("pandas", "df()"), _library("pyarrow", "df()")
    # NumPy's integers and booleans have no NULL, and floats in their place would lose digits.
    nullable = {pyarrow.bool_(): pandas.BooleanDtype()}
    for kind in ("Int", "UInt"):
        for name in (f"{kind}{bits}" for bits in (8, 16, 32, 64)):
            nullable[pyarrow.type_for_alias(name.lower())] = pandas.api.types.pandas_dtype(name)
    columns = {
        name: column.to_pandas(
            types_mapper=nullable.get if column.null_count else None, date_as_object=date_as_object
        )
        for name, column in _plain_columns(pyarrow, rows, exact, date_as_object)
    }
    return pandas.DataFrame(columns, copy=False)


def to_numpy(rows: _native.Rows) -> dict[str, Any]:
    numpy, pyarrow = _library("numpy", "fetchnumpy()"), _library("pyarrow", "fetchnumpy()")
    arrays = {}
    for name, column in _plain_columns(pyarrow, rows, False, False):
        if column.null_count == 0:
            arrays[name] = column.to_numpy()
            continue
        mask = column.is_null().to_numpy()
        if pyarrow.types.is_integer(column.type) or pyarrow.types.is_boolean(column.type):
            column = column.fill_null(pyarrow.scalar(0).cast(column.type))
        arrays[name] = numpy.ma.masked_array(column.to_numpy(), mask)
    return arrays


def _plain_columns(
    pyarrow: Any, rows: _native.Rows, exact: bool, keeps_dates: bool
) -> Iterator[tuple[str, Any]]:
    table = to_arrow(rows.for_frames(_distinct_names(rows), exact))
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_decimal(column.type):
            column = _plain_numbers(pyarrow, column, exact)
        elif pyarrow.types.is_date(column.type) and not keeps_dates:
            # Only milliseconds reach every date.
            with contextlib.suppress(pyarrow.ArrowInvalid):
                column = column.cast(pyarrow.timestamp("us"))
        yield name, column


def _plain_numbers(pyarrow: Any, decimals: Any, exact: bool) -> Any:
    """Whole numbers, such as a sum of integers, become int64 if they all fit."""
    if decimals.type.scale == 0:
        try:
            return decimals.cast(pyarrow.int64())
        except pyarrow.ArrowInvalid:
            pass
    # Through text, since Arrow's direct cast is not the nearest double.
    return decimals if exact else decimals.cast(pyarrow.string()).cast(pyarrow.float64())
