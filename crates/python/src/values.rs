//! SQL values as Python objects.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::MICROSECONDS_IN_DAY;
use fuselane::{Column, Value};
use fuselane_types::calendar::{civil_from_days, split_timestamp};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    IntoPyDict, PyBytes, PyDate, PyDateTime, PyDelta, PyTime, PyTuple, PyType, PyTzInfo,
};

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
        let utc = in_utc.then(|| PyTzInfo::utc(py)).transpose()?;
        PyDateTime::new(py, 1970, 1, 1, 0, 0, 0, 0, utc.as_deref())?.into_py_any(py)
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
        Value::Date(days) => {
            py.get_type::<PyDate>().call1((PyBytes::new(py, &date_state(days.into())?),))
        }
        Value::Time(micros) => {
            if micros == MICROSECONDS_IN_DAY {
                return Err(PyValueError::new_err("hour must be in 0..23"));
            }
            py.get_type::<PyTime>().call1((PyBytes::new(py, &time_state(micros)),))
        }
        Value::Timestamp(micros) => {
            py.get_type::<PyDateTime>().call1((datetime_state(py, micros)?,))
        }
        Value::TimestampTz(micros) => {
            py.get_type::<PyDateTime>().call1((datetime_state(py, micros)?, PyTzInfo::utc(py)?))
        }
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

/// A date as pickles hold it. Its class is made from that several times as fast as from numbers.
fn date_state(days: i64) -> PyResult<[u8; 4]> {
    const LAST_ORDINAL: i64 = 3_652_059;
    if !(1..=LAST_ORDINAL).contains(&(days + EPOCH_ORDINAL)) {
        return Err(PyValueError::new_err("its year must be in 1..9999"));
    }
    let (year, month, day) = civil_from_days(days);
    Ok([(year >> 8) as u8, year as u8, month as u8, day as u8])
}

fn time_state(micros: i64) -> [u8; 6] {
    let seconds = micros / MICROS_PER_SECOND;
    let [.., high, middle, low] = (micros % MICROS_PER_SECOND).to_be_bytes();
    [(seconds / 3600) as u8, (seconds / 60 % 60) as u8, (seconds % 60) as u8, high, middle, low]
}

fn datetime_state(py: Python<'_>, micros: i64) -> PyResult<Bound<'_, PyBytes>> {
    let (days, time) = split_timestamp(micros);
    let mut state = [0; 10];
    state[..4].copy_from_slice(&date_state(days)?);
    state[4..].copy_from_slice(&time_state(time));
    Ok(PyBytes::new(py, &state))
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
