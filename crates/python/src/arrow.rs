//! Arrow's PyCapsule interface, through which batches come and go without being copied.

use std::ffi::CStr;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::{ArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::{
    ArrayReader, ArrayRef, Decimal128Array, DurationMicrosecondArray, Float64Array, RecordBatch,
    RecordBatchIterator, RecordBatchOptions, StringArray, UInt64Array,
};
use fuselane::arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef, TimeUnit};
use fuselane::{Column, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::{DataError, InternalError};
use crate::values::interval_micros;

const STREAM: &CStr = c"arrow_array_stream";

/// The batches of a stream. It is read without the GIL, for a producer with threads of its own.
pub struct Reader {
    pub schema: SchemaRef,
    arrays: ArrayStreamReader,
}

fn unreadable(reason: impl Display) -> String {
    format!("cannot read the Arrow data: {reason}")
}

impl Reader {
    pub fn open(capsule: &Bound<'_, PyCapsule>) -> PyResult<Self> {
        let (py, pointer) = (capsule.py(), capsule.pointer_checked(Some(STREAM))?);
        // SAFETY: a capsule of this name holds a stream, and `from_raw` leaves a released one in it.
        let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
        let arrays = py
            .detach(|| ArrayStreamReader::try_new(stream))
            .map_err(|error| DataError::new_err(unreadable(error)))?;
        let DataType::Struct(fields) = arrays.field().data_type() else {
            return Err(DataError::new_err(unreadable("it is one column, not a table")));
        };
        let fields = fields.iter().map(|field| Field::clone(field).with_nullable(true));
        Ok(Self { schema: Arc::new(Schema::new(Vec::from_iter(fields))), arrays })
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch, String>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = || self.arrays.next().map(|rows| as_batch(&self.schema, &rows?));
        match catch_unwind(AssertUnwindSafe(next)) {
            Ok(batch) => Some(batch?.map_err(unreadable)),
            Err(_) => Some(Err(unreadable("an array does not have its type's layout"))),
        }
    }
}

/// Reads a stream to its end.
pub fn import(capsule: &Bound<'_, PyCapsule>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let (py, mut reader, mut batches) = (capsule.py(), Reader::open(capsule)?, Vec::new());
    while let Some(batch) = py.detach(|| reader.next()) {
        batches.push(batch.map_err(DataError::new_err)?);
        py.check_signals()?;
    }
    Ok((reader.schema, batches))
}

/// A stream carries a table as structs. Where one is NULL its fields hold anything, and become NULL.
fn as_batch(schema: &SchemaRef, rows: &ArrayRef) -> Result<RecordBatch, ArrowError> {
    let mut columns = rows.as_struct().columns().to_vec();
    // Arrow's C interface checks nothing, and offsets lead to further offsets.
    for nested in columns.iter().filter(|column| column.data_type().is_nested()) {
        nested.to_data().validate_full()?;
    }
    if rows.null_count() > 0 {
        let present = UInt64Array::new((0..rows.len() as u64).collect(), rows.nulls().cloned());
        columns = arrow_select::take::take_arrays(&columns, &present, None)?;
    }
    let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
    RecordBatch::try_new_with_options(schema.clone(), columns, &options)
}

pub fn export(
    py: Python<'_>,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
) -> PyResult<Bound<'_, PyCapsule>> {
    let reader = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM)
}

pub fn export_schema<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyCapsule>> {
    let schema =
        FFI_ArrowSchema::try_from(schema).map_err(|e| DataError::new_err(e.to_string()))?;
    PyCapsule::new_with_value(py, schema, c"arrow_schema")
}

/// Neither pandas nor Polars has calendar intervals or UUIDs, so they become durations and text.
/// Unless the frame is to be `exact`, decimals with a fraction become floats.
pub fn for_frames(
    columns: &[Column],
    names: &[String],
    schema: &Schema,
    batches: &[RecordBatch],
    exact: bool,
) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let field = |(name, field): (&String, &Arc<Field>)| {
        let data_type = match field.data_type() {
            DataType::Interval(_) => DataType::Duration(TimeUnit::Microsecond),
            DataType::FixedSizeBinary(_) => DataType::Utf8,
            DataType::Decimal128(_, 1..) if !exact => DataType::Float64,
            other => other.clone(),
        };
        Field::new(name, data_type, true)
            .with_dict_is_ordered(field.dict_is_ordered() == Some(true))
    };
    let schema =
        Arc::new(Schema::new(Vec::from_iter(names.iter().zip(schema.fields()).map(field))));
    let convert = |batch: &RecordBatch| {
        let arrays =
            columns.iter().zip(batch.columns()).map(|(c, array)| frame_array(c, array, exact));
        RecordBatch::try_new(schema.clone(), arrays.collect::<PyResult<_>>()?)
            .map_err(|error| InternalError::new_err(error.to_string()))
    };
    let batches = batches.iter().map(convert).collect::<PyResult<_>>()?;
    Ok((schema, batches))
}

fn frame_array(column: &Column, array: &ArrayRef, exact: bool) -> PyResult<ArrayRef> {
    let values = (0..array.len()).map(|row| column.value(array, row));
    let duration = |value: Value| match value {
        Value::Interval { months, days, micros } => {
            let too_long = |_| DataError::new_err(format!("a data frame cannot hold {value}"));
            i64::try_from(interval_micros(months, days, micros)).map(Some).map_err(too_long)
        }
        _ => Ok(None),
    };
    let text = |value: Value| (value != Value::Null).then(|| value.to_string());
    Ok(match array.data_type() {
        DataType::Interval(_) => {
            Arc::new(values.map(duration).collect::<PyResult<DurationMicrosecondArray>>()?)
        }
        DataType::FixedSizeBinary(_) => Arc::new(values.map(text).collect::<StringArray>()),
        DataType::Decimal128(_, 1..) if !exact => Arc::new(nearest_floats(array.as_primitive())),
        _ => array.clone(),
    })
}

/// A quotient is rounded correctly if both of its parts are exact as floats.
fn nearest_floats(decimals: &Decimal128Array) -> Float64Array {
    let scale = decimals.scale() as u32;
    let divisor = (scale <= 22).then(|| 10u128.pow(scale) as f64);
    decimals.unary(|digits| match divisor {
        Some(divisor) if digits.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
            digits as i64 as f64 / divisor
        }
        _ => format!("{digits}e-{scale}").parse().unwrap_or(f64::NAN),
    })
}
