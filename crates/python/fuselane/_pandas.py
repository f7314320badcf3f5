"""The columns of a pandas frame as Arrow arrays with the same values.

PyArrow fits a column of Python objects to the type of its first, and so would turn a datetime into
a date, or 5 into a day of 1970. Such columns are looked at here first.
"""

from __future__ import annotations

import importlib
import sys
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain
from typing import Any


def to_array(column: Any) -> Any:
    """Takes a series or an index. Raises `ValueError` or PyArrow's errors if no type fits it."""
    pandas, pyarrow = sys.modules["pandas"], sys.modules["pyarrow"]
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.astype("category")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        codes, categories = column.array.codes, column.array.categories
        if categories.dtype == object or isinstance(categories.dtype, pandas.PeriodDtype):
            entries = _from_objects(categories.astype(object))
            indices = pyarrow.array(codes, mask=codes < 0)
            if column.dtype.ordered and categories.inferred_type == "string":
                return pyarrow.DictionaryArray.from_arrays(indices, entries, ordered=True)
            return entries.take(indices)
    # PyArrow would end NumPy's bytes at their first zero.
    elif column.dtype == object or column.dtype.kind == "S" and not _is_extension(column):
        return _from_objects(column.astype(object))
    array = pyarrow.array(column, from_pandas=True)
    plain = array.type.value_type if pyarrow.types.is_dictionary(array.type) else array.type
    # NaN is a value of its own there, but pandas's users mean a missing one.
    if pyarrow.types.is_floating(plain) and _is_extension(column):
        compute, array = importlib.import_module("pyarrow.compute"), array.cast(plain)
        return compute.if_else(compute.is_nan(array), None, array)
    return array


def _is_extension(column: Any) -> bool:
    return isinstance(column.dtype, sys.modules["pandas"].api.extensions.ExtensionDtype)


def _from_objects(column: Any) -> Any:
    values, missing = column.to_numpy(), sys.modules["numpy"].asarray(column.isna())
    kinds = _kinds(values[~missing])
    if kinds in ({"dates", "datetimes"}, {"periods"}):
        convert = str if kinds == {"periods"} else _as_datetime
        values = values.copy()
        values[~missing] = [convert(value) for value in values[~missing]]
        kinds = _kinds(values[~missing])
    _check(values[~missing], kinds)
    return sys.modules["pyarrow"].array(values, from_pandas=True)


def _as_datetime(value: date) -> datetime:
    return value if isinstance(value, datetime) else datetime.combine(value, time())


def _kinds(values: Iterable[object]) -> set[str]:
    numpy, pandas = sys.modules["numpy"], sys.modules["pandas"]
    # A subclass stands before its base.
    known: dict[str, Any] = {
        "booleans": (bool, numpy.bool_),
        "durations": (timedelta, numpy.timedelta64),
        "numbers": (int, float, Decimal, numpy.number),
        "text": str,
        "bytes": (bytes, bytearray, memoryview),
        "datetimes": datetime,
        "dates": date,
        "times": time,
        "periods": pandas.Period,
        "dicts": dict,
        "masked arrays": numpy.ma.MaskedArray,
        "lists": (list, tuple, set, numpy.ndarray),
    }
    return {
        next((kind for kind, bases in known.items() if issubclass(found, bases)), found.__name__)
        for found in set(map(type, values))
    }


def _check(values: Any, kinds: set[str]) -> None:
    """Refuses the values, none of them missing, if PyArrow would change one."""
    if len(kinds) > 1:
        raise ValueError(f"it mixes {' and '.join(sorted(kinds))}")
    if "datetimes" in kinds and len({value.tzinfo is None for value in values}) > 1:
        raise ValueError("it mixes datetimes with and without a time zone")
    if "times" in kinds and any(value.tzinfo is not None for value in values):
        raise ValueError("a TIME cannot have a time zone")
    if "DateOffset" in kinds and any(key[-1] != "s" for value in values for key in value.kwds):
        raise ValueError("a DateOffset that sets a part of a date is no interval")
    if "masked arrays" in kinds:
        raise ValueError("masked arrays would lose their masks; make them lists")
    if "lists" in kinds:
        # An array of numbers has one type already, which its first item shows.
        items = (it.flat[:1] if _is_typed_array(it) else it for it in values)
        _check_nested(chain.from_iterable(items))
    if "dicts" in kinds:
        members = defaultdict(list)
        for key, member in chain.from_iterable(value.items() for value in values):
            members[key].append(member)
        for column in members.values():
            _check_nested(column)


def _is_typed_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind != "O"


def _check_nested(items: Iterable[object]) -> None:
    values = sys.modules["numpy"].fromiter(items, object)
    present = values[~sys.modules["pandas"].isna(values)]
    _check(present, _kinds(present))
