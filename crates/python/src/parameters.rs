//! Python objects as SQL values.

use std::collections::HashSet;

use arrow_array::temporal_conversions::MICROSECONDS_IN_DAY;
use fuselane::Value;
use pyo3::exceptions::PyException;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDateTime, PyDelta, PyDict, PyFloat, PyInt, PyList,
    PyMemoryView, PyString, PyTime, PyTuple,
};

use crate::errors::{DataError, ProgrammingError};
use crate::values::{EPOCH_ORDINAL, MICROS_PER_SECOND, decimal_class, epoch, uuid_class};

const MAX_DIGITS: i64 = 38;
/// The engine's limit, which also stops a list that holds itself.
const MAX_DEPTH: usize = 100;

pub fn convert(objects: &[Bound<'_, PyAny>]) -> PyResult<Vec<Value>> {
    let convert = |(number, object): (usize, &Bound<'_, PyAny>)| match nested(object, 0) {
        Ok(Some(value)) => Ok(value),
        Ok(None) => Err(ProgrammingError::new_err(format!(
            "parameter {number} is of type {}, which has no SQL type",
            object.get_type().name()?
        ))),
        Err(cause) if cause.is_instance_of::<PyException>(object.py()) => {
            Err(DataError::new_err(format!("parameter {number}: {}", cause.value(object.py()))))
        }
        Err(interrupt) => Err(interrupt),
    };
    (1..).zip(objects).map(convert).collect()
}

/// What a function has returned.
pub fn returned(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    let no_type = || format!("it returned a {}, which has no SQL type", object.get_type());
    nested(object, 0)?.ok_or_else(|| DataError::new_err(no_type()))
}

/// A list, a tuple or a NumPy array is a list. A dict is a struct if its keys can be names of
/// fields, and otherwise a map.
fn nested(object: &Bound<'_, PyAny>, depth: usize) -> PyResult<Option<Value>> {
    let part = |part: &Bound<'_, PyAny>| match depth < MAX_DEPTH {
        true => nested(part, depth + 1)?.ok_or_else(|| {
            DataError::new_err(format!("it holds a {}, which has no SQL type", part.get_type()))
        }),
        false => Err(DataError::new_err(format!("it is nested deeper than {MAX_DEPTH} levels"))),
    };
    if let Ok(dict) = object.cast::<PyDict>() {
        let entries = dict.copy()?.into_iter().map(|(key, value)| Ok((part(&key)?, part(&value)?)));
        let (entries, mut names) = (entries.collect::<PyResult<Vec<_>>>()?, HashSet::new());
        let is_name = |key: &Value| matches!(key, Value::Text(name) if !name.is_empty() && names.insert(name.to_lowercase()));
        if entries.is_empty() || !entries.iter().map(|entry| &entry.0).all(is_name) {
            return Ok(Some(Value::Map(entries)));
        }
        let fields = entries.into_iter().map(|(name, value)| (name.to_string(), value));
        return Ok(Some(Value::Struct(fields.collect())));
    }
    let is_array =
        || Ok::<_, PyErr>(object.get_type().name()? == "ndarray" && object.len().is_ok());
    if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() || is_array()? {
        let items = object.try_iter()?.map(|item| part(&item?));
        return Ok(Some(Value::List(items.collect::<PyResult<_>>()?)));
    }
    value(object)
}

fn value(object: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
    let py = object.py();
    Ok(Some(if object.is_none() {
        Value::Null
    } else if let Ok(truth) = object.cast::<PyBool>() {
        Value::Boolean(truth.is_true())
    } else if object.is_instance_of::<PyInt>() {
        Value::Integer(object.extract().map_err(|_| too_many_digits())?)
    } else if let Ok(number) = object.cast::<PyFloat>() {
        Value::Double(number.value())
    } else if let Ok(text) = object.cast::<PyString>() {
        Value::Text(text.to_cow()?.into_owned())
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Blob(bytes.as_bytes().to_vec())
    } else if object.is_instance_of::<PyByteArray>() || object.is_instance_of::<PyMemoryView>() {
        return value(&py.get_type::<PyBytes>().call1((object,))?);
    } else if object.is_instance(decimal_class(py)?)? {
        decimal(object)?
    } else if matches!(&*object.get_type().name()?.to_cow()?, "NAType" | "NaTType") {
        // pandas's missing values, of which one passes for a datetime.
        Value::Null
    } else if let Some(moment) = moment(object)? {
        moment
    } else if object.is_instance(uuid_class(py)?)? {
        Value::Uuid(object.getattr(intern!(py, "int"))?.extract::<u128>()?.to_be_bytes())
    } else {
        return numpy_scalar(object);
    }))
}

fn too_many_digits() -> PyErr {
    DataError::new_err(format!("the number has more than {MAX_DIGITS} digits"))
}

fn decimal(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    let (sign, figures, exponent): (u8, Vec<u32>, Bound<'_, PyAny>) =
        object.call_method0(intern!(object.py(), "as_tuple"))?.extract()?;
    // NaN and the infinities have a letter there.
    let Ok(mut exponent) = exponent.extract::<i64>() else {
        return Ok(Value::Double(object.extract()?));
    };
    let mut figures = &figures[..];
    if figures == [0] {
        exponent = exponent.clamp(-MAX_DIGITS, 0);
    }
    let width =
        |figures: &[u32], exponent: i64| (figures.len() as i64 + exponent.max(0)).max(-exponent);
    while let [rest @ .., 0] = figures
        && exponent < 0
        && width(figures, exponent) > MAX_DIGITS
    {
        (figures, exponent) = (rest, exponent + 1);
    }
    if width(figures, exponent) > MAX_DIGITS {
        return Err(too_many_digits());
    }
    let digits = figures.iter().fold(0, |digits, &figure| digits * 10 + i128::from(figure));
    let digits = digits * 10i128.pow(exponent.max(0) as u32) * if sign == 0 { 1 } else { -1 };
    Ok(Value::Decimal { digits, scale: (-exponent).max(0) as u8 })
}

/// The types of the `datetime` module.
fn moment(object: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
    let py = object.py();
    let is_aware = || object.call_method0(intern!(py, "utcoffset")).map(|zone| !zone.is_none());
    Ok(Some(if object.is_instance_of::<PyDateTime>() {
        let in_utc = is_aware()?;
        let (days, micros) = days_and_micros(&object.sub(epoch(py, in_utc)?)?)?;
        let micros = (i64::from(days).checked_mul(MICROSECONDS_IN_DAY))
            .and_then(|midnight| midnight.checked_add(micros))
            .ok_or_else(|| DataError::new_err("the timestamp is out of range"))?;
        // Only pandas's subclass has nanoseconds.
        let nanos = object.getattr_opt(intern!(py, "nanosecond"))?;
        match nanos.map_or(Ok(0), |nanos| nanos.extract::<i64>())? {
            _ if in_utc => Value::TimestampTz(micros),
            0 => Value::Timestamp(micros),
            nanos => Value::TimestampNs(micros.wrapping_mul(1000).wrapping_add(nanos)),
        }
    } else if object.is_instance_of::<PyDate>() {
        let ordinal: i32 = object.call_method0(intern!(py, "toordinal"))?.extract()?;
        Value::Date((i64::from(ordinal) - EPOCH_ORDINAL).try_into()?)
    } else if object.is_instance_of::<PyTime>() {
        if is_aware()? {
            return Err(DataError::new_err("a TIME cannot have a time zone"));
        }
        let part = |name| object.getattr(name)?.extract::<u32>().map(i64::from);
        let seconds = (part("hour")? * 60 + part("minute")?) * 60 + part("second")?;
        Value::Time(seconds * MICROS_PER_SECOND + part("microsecond")?)
    } else if object.is_instance_of::<PyDelta>() {
        // Python writes minus one second as -1 day and 86,399 seconds.
        match days_and_micros(object)? {
            (days @ ..0, micros @ 1..) => {
                Value::Interval { months: 0, days: days + 1, micros: micros - MICROSECONDS_IN_DAY }
            }
            (days, micros) => Value::Interval { months: 0, days, micros },
        }
    } else {
        return Ok(None);
    }))
}

fn days_and_micros(delta: &Bound<'_, PyAny>) -> PyResult<(i32, i64)> {
    let py = delta.py();
    let part = |name| delta.getattr(name)?.extract::<i32>();
    let seconds = i64::from(part(intern!(py, "seconds"))?);
    let micros = seconds * MICROS_PER_SECOND + i64::from(part(intern!(py, "microseconds"))?);
    Ok((part(intern!(py, "days"))?, micros))
}

fn numpy_scalar(object: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
    let class = object.get_type();
    if class.module()? != "numpy" || !object.hasattr("item")? || object.hasattr("__len__")? {
        return Ok(None);
    }
    // In nanoseconds, these would come out as bare integers.
    let plain = match &*class.name()?.to_cow()? {
        "datetime64" if !object.getattr("dtype")?.eq("datetime64[D]")? => {
            object.call_method1("astype", ("datetime64[us]",))?
        }
        // NumPy would make a month its average length.
        "timedelta64" if object.getattr("dtype")?.str()?.to_cow()?.contains(['M', 'Y']) => {
            let months =
                object.call_method1("astype", ("timedelta64[M]",))?.call_method0("item")?;
            let interval = |months| Value::Interval { months, days: 0, micros: 0 };
            return Ok(Some(months.extract::<Option<i32>>()?.map_or(Value::Null, interval)));
        }
        "timedelta64" => object.call_method1("astype", ("timedelta64[us]",))?,
        _ => object.clone(),
    };
    let item = plain.call_method0("item")?;
    let is_moment = matches!(&*class.name()?.to_cow()?, "datetime64" | "timedelta64");
    if is_moment && item.is_instance_of::<PyInt>() {
        return Err(DataError::new_err(format!("{object} is out of range")));
    }
    if item.get_type().is(&class) { Ok(None) } else { value(&item) }
}
