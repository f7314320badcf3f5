//! SQL values as Python objects.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::MICROSECONDS_IN_DAY;
use fuselane::{Column, Value};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{IntoPyDict, PyBytes, PyDelta, PyTime, PyTuple, PyType};
use pyo3::{IntoPyObjectExt, intern};

use crate::errors::DataError;

pub const MICROS_PER_SECOND: i64 = 1_000_000;
/// `date(1970, 1, 1).toordinal()`.
pub const EPOCH_ORDINAL: i64 = 719_163;
const DAYS_PER_MONTH: i128 = 30;

pub fn decimal_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "decimal", "Decimal")
}

pub fn uuid_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "uuid", "UUID")
}

/// 1970-01-01 00:00, in UTC or without a zone.
pub fn epoch(py: Python<'_>, in_utc: bool) -> PyResult<&Bound<'_, PyAny>> {
    static EPOCHS: [PyOnceLock<Py<PyAny>>; 2] = [PyOnceLock::new(), PyOnceLock::new()];
    let make = || {
        let utc = in_utc.then(|| pyo3::types::PyTzInfo::utc(py)).transpose()?;
        pyo3::types::PyDateTime::new(py, 1970, 1, 1, 0, 0, 0, 0, utc.as_deref())?.into_py_any(py)
    };
    Ok(EPOCHS[usize::from(in_utc)].get_or_try_init(py, make)?.bind(py))
}

/// An interval's length, by the rule with which SQL compares intervals.
pub fn interval_micros(months: i32, days: i32, micros: i64) -> i128 {
    let days = i128::from(months) * DAYS_PER_MONTH + i128::from(days);
    days * i128::from(MICROSECONDS_IN_DAY) + i128::from(micros)
}

pub fn cell<'py>(
    py: Python<'py>,
    column: &Column,
    array: &dyn Array,
    row: usize,
) -> PyResult<Bound<'py, PyAny>> {
    if let Some(texts) = array.as_string_opt::<i32>() {
        return texts.is_valid(row).then(|| texts.value(row)).into_bound_py_any(py);
    }
    let value = column.value(array, row);
    object(py, &value).map_err(|cause| {
        if !cause.is_instance_of::<pyo3::exceptions::PyException>(py) {
            return cause;
        }
        let name = column.name();
        DataError::new_err(format!(
            "Python cannot hold the value {value} of column \"{name}\" ({cause}); cast it to VARCHAR"
        ))
    })
}

pub fn object<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match *value {
        Value::Null => Ok(py.None().into_bound(py)),
        Value::Boolean(truth) => truth.into_bound_py_any(py),
        Value::Integer(number) => match i64::try_from(number) {
            Ok(small) => small.into_bound_py_any(py),
            Err(_) => number.into_bound_py_any(py),
        },
        Value::Real(number) => number.into_bound_py_any(py),
        Value::Double(number) => number.into_bound_py_any(py),
        // From text, which no decimal context rounds.
        Value::Decimal { .. } => decimal_class(py)?.call1((value.to_string(),)),
        Value::Blob(ref bytes) => Ok(PyBytes::new(py, bytes).into_any()),
        Value::Date(days) => (py.get_type::<pyo3::types::PyDate>())
            .call_method1(intern!(py, "fromordinal"), (i64::from(days) + EPOCH_ORDINAL,)),
        Value::Time(micros) => {
            let (seconds, micros) = (micros / MICROS_PER_SECOND, micros % MICROS_PER_SECOND);
            let [hour, minute, second] = [seconds / 3600, seconds / 60 % 60, seconds % 60];
            PyTime::new(py, hour as u8, minute as u8, second as u8, micros as u32, None)
                .map(Bound::into_any)
        }
        Value::Timestamp(micros) => epoch(py, false)?.add(timedelta(py, micros.into())?),
        Value::TimestampTz(micros) => epoch(py, true)?.add(timedelta(py, micros.into())?),
        Value::TimestampNs(nanos) if nanos % 1000 == 0 => {
            object(py, &Value::Timestamp(nanos / 1000))
        }
        // A subclass of `datetime` that has nanoseconds.
        Value::TimestampNs(nanos) => py.import("pandas")?.call_method1("Timestamp", (nanos,)),
        Value::Interval { months, days, micros } => {
            timedelta(py, interval_micros(months, days, micros))
        }
        Value::Uuid(bytes) => uuid_class(py)?.call1((py.None(), PyBytes::new(py, &bytes))),
        Value::List(ref items) => objects(py, items.iter())?.into_bound_py_any(py),
        Value::Struct(ref fields) => {
            let values = objects(py, fields.iter().map(|field| &field.1))?;
            if fields.first().is_some_and(|(name, _)| name.is_empty()) {
                return PyTuple::new(py, values).map(Bound::into_any);
            }
            fields.iter().map(|field| &field.0).zip(values).into_py_dict(py).map(Bound::into_any)
        }
        Value::Map(ref entries) => {
            let keys = objects(py, entries.iter().map(|entry| &entry.0))?;
            let is_hashable = keys.iter().all(|key| key.hash().is_ok());
            let pairs = keys.into_iter().zip(objects(py, entries.iter().map(|entry| &entry.1))?);
            match is_hashable {
                true => pairs.into_py_dict(py).map(Bound::into_any),
                false => Vec::from_iter(pairs).into_bound_py_any(py),
            }
        }
        _ => value.to_string().into_bound_py_any(py),
    }
}

fn objects<'py, 'v>(
    py: Python<'py>,
    values: impl Iterator<Item = &'v Value>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    values.map(|value| object(py, value)).collect()
}

fn timedelta(py: Python<'_>, micros: i128) -> PyResult<Bound<'_, PyAny>> {
    let day = i128::from(MICROSECONDS_IN_DAY);
    let (days, rest) = (i32::try_from(micros.div_euclid(day))?, micros.rem_euclid(day) as i64);
    let (seconds, micros) = (rest / MICROS_PER_SECOND, rest % MICROS_PER_SECOND);
    PyDelta::new(py, days, seconds as i32, micros as i32, false).map(Bound::into_any)
}
