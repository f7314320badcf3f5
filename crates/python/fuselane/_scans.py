"""PyArrow datasets and Polars lazy frames, of which each query reads only what it needs.

The engine checks every row again, so a bound is passed on only where it means the same there.
"""

from __future__ import annotations

import math
import sys
from datetime import datetime
from typing import Any

# A column's position, and its least and greatest value or None.
Bounds = list[tuple[int, Any, Any]]

# Fewer files than this are split into their row groups, so that every thread has work.
_FEW_FILES = 32


class DatasetScan:
    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.empty = dataset.schema.empty_table()
        self.rows: int | None = None
        try:
            self._fragments = list(dataset.get_fragments())
        except ValueError:
            # A dataset with a filter of its own does not give them away.
            self._fragments = [dataset]
        is_parquet = all(hasattr(it, "split_by_row_group") for it in self._fragments)
        if is_parquet and len(self._fragments) < _FEW_FILES:
            self._fragments = [part for it in self._fragments for part in it.split_by_row_group()]
            self.rows = sum(group.num_rows for it in self._fragments for group in it.row_groups)
        self.parts = len(self._fragments)

    def read(self, part: int, columns: list[int], bounds: Bounds) -> Any:
        schema, source = self._dataset.schema, self._fragments[part]
        condition = None
        for bound in bounds:
            for test in _arrow_tests(schema.field(bound[0]), *bound[1:]):
                condition = test if condition is None else condition & test
        options = {} if source is self._dataset else {"schema": schema}
        names = [schema.names[column] for column in columns]
        return _Stream(source.scanner(columns=names, filter=condition, **options).to_reader())


class _Stream:
    """A reader whose rows need not be kept for another query."""

    def __init__(self, reader: Any) -> None:
        self._reader = reader

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._reader.__arrow_c_stream__()


def _arrow_tests(field: Any, least: Any, greatest: Any) -> list[Any]:
    pyarrow = sys.modules["pyarrow"]
    types, column = pyarrow.types, sys.modules["pyarrow.dataset"].field(field.name)
    own = field.type.value_type if types.is_dictionary(field.type) else field.type
    is_float = types.is_float32(own) or types.is_float64(own)
    kinds = (
        types.is_integer,
        types.is_decimal128,
        types.is_boolean,
        types.is_date32,
        types.is_string,
        types.is_large_string,
    )
    # An ordered dictionary is an ENUM, and nanoseconds may have been cut off.
    is_exact = any(kind(own) for kind in kinds) or (
        types.is_timestamp(own) and (own.unit != "ns" or own.tz is None)
    )
    if not (is_exact or is_float) or getattr(field.type, "ordered", False):
        return []

    def scalar(value: Any) -> Any:
        try:
            held = pyarrow.scalar(value, own)
            return held if value is not None and held.as_py() == value else None
        except (pyarrow.ArrowException, OverflowError, TypeError, ValueError):
            return None

    least, greatest = scalar(least), scalar(greatest)
    tests = [] if greatest is None else [column <= greatest]
    # NaN passes a lower limit alone, and statistics do not count it.
    if least is not None and (tests or not is_float):
        tests.append(column >= least)
    return tests


class LazyScan:
    """It is one part, which Polars computes on threads of its own."""

    parts = 1
    rows = None

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.empty = sys.modules["polars"].DataFrame(schema=frame.collect_schema())

    def read(self, part: int, columns: list[int], bounds: Bounds) -> Any:
        polars, frame = sys.modules["polars"], self._frame
        for column, least, greatest in bounds:
            dtype = self.empty.dtypes[column]
            if (limit := _polars_limit(polars, dtype, least)) is not None:
                frame = frame.filter(polars.nth(column) >= limit)
            if (limit := _polars_limit(polars, dtype, greatest)) is not None:
                frame = frame.filter(polars.nth(column) <= limit)
        # Without a column there would be no rows.
        return frame.select(polars.nth(columns or [0])).collect()


def _polars_limit(polars: Any, dtype: Any, value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if dtype == polars.Datetime:
        # Nanoseconds have a short range, and may have been cut off.
        is_near = dtype.time_zone is None and 1700 < value.year < 2200
        if type(value) is not datetime or (dtype.time_unit == "ns" and not is_near):
            return None
        moment = polars.lit(value)
        return moment.dt.convert_time_zone(dtype.time_zone) if dtype.time_zone else moment
    if dtype.is_numeric() or dtype in (polars.String, polars.Boolean, polars.Date):
        try:
            held = polars.Series([value], dtype=dtype)
        except (polars.exceptions.PolarsError, OverflowError, RuntimeError, TypeError, ValueError):
            return None
        return polars.lit(value, dtype) if held[0] == value else None
    return None
