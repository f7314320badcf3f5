//! Arrow's PyCapsule interface, through which batches come and go without being copied.

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::{ArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::{
    ArrayReader, ArrayRef, DurationMicrosecondArray, RecordBatch, RecordBatchIterator,
    RecordBatchOptions, StringArray, UInt64Array,
};
use fuselane::arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef, TimeUnit};
use fuselane::{Column, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::{DataError, InternalError};
use crate::values::interval_micros;

const STREAM: &CStr = c"arrow_array_stream";

/// Reads a stream to its end. The GIL is free meanwhile, for a producer with threads of its own.
pub fn import(capsule: &Bound<'_, PyCapsule>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let (py, pointer) = (capsule.py(), capsule.pointer_checked(Some(STREAM))?);
    // SAFETY: a capsule of this name holds a stream, and `from_raw` leaves a released one in it.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
    let unreadable = |reason| DataError::new_err(format!("cannot read the Arrow data: {reason}"));
    let mut reader = py
        .detach(|| ArrayStreamReader::try_new(stream))
        .map_err(|error| unreadable(error.to_string()))?;
    let DataType::Struct(fields) = reader.field().data_type() else {
        return Err(unreadable("it is one column, not a table".into()));
    };
    let fields = fields.iter().map(|field| Field::clone(field).with_nullable(true));
    let (schema, mut batches) = (Arc::new(Schema::new(Vec::from_iter(fields))), Vec::new());
    let mut next = || reader.next().map(|rows| as_batch(&schema, &rows?));
    loop {
        match py.detach(|| catch_unwind(AssertUnwindSafe(&mut next))) {
            Ok(Some(batch)) => batches.push(batch.map_err(|error| unreadable(error.to_string()))?),
            Ok(None) => return Ok((schema, batches)),
            Err(_) => return Err(unreadable("an array does not have its type's layout".into())),
        }
        py.check_signals()?;
    }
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
pub fn for_frames(
    columns: &[Column],
    names: &[String],
    schema: &Schema,
    batches: &[RecordBatch],
) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let field = |(name, field): (&String, &Arc<Field>)| {
        let data_type = match field.data_type() {
            DataType::Interval(_) => DataType::Duration(TimeUnit::Microsecond),
            DataType::FixedSizeBinary(_) => DataType::Utf8,
            other => other.clone(),
        };
        Field::new(name, data_type, true)
            .with_dict_is_ordered(field.dict_is_ordered() == Some(true))
    };
    let schema =
        Arc::new(Schema::new(Vec::from_iter(names.iter().zip(schema.fields()).map(field))));
    let convert = |batch: &RecordBatch| {
        let arrays = columns.iter().zip(batch.columns()).map(|(c, array)| frame_array(c, array));
        RecordBatch::try_new(schema.clone(), arrays.collect::<PyResult<_>>()?)
            .map_err(|error| InternalError::new_err(error.to_string()))
    };
    let batches = batches.iter().map(convert).collect::<PyResult<_>>()?;
    Ok((schema, batches))
}

fn frame_array(column: &Column, array: &ArrayRef) -> PyResult<ArrayRef> {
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
        _ => array.clone(),
    })
}
