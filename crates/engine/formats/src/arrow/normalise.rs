//! Arrays of any Arrow type, in the one Arrow type of an SQL type.

use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, IntervalMonthDayNanoArray, LargeStringArray,
    PrimitiveArray, RecordBatch, StringViewArray, UInt64Array, downcast_run_array, make_array,
    new_null_array,
};
use arrow_buffer::{Buffer, IntervalMonthDayNano, OffsetBuffer, i256};
use arrow_schema::{DataType as Arrow, Field as ArrowField, IntervalUnit, Schema, TimeUnit};
use fuselane_types::arrow::{arrow_schema, arrow_type, fields_of, text_array};
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::{DataType, Error, Field, MAX_DECIMAL_PRECISION, Result};

use super::nested;
use crate::table::{distinct_names, new_batch};

pub const EXTENSION_KEY: &str = "ARROW:extension:name";
pub const UUID_EXTENSION: &str = "arrow.uuid";
/// Parquet's interval: months, days and milliseconds, each in four bytes.
pub const INTERVAL_EXTENSION: &str = "fuselane.parquet_interval";
/// A boolean in a byte.
const BOOL8_EXTENSION: &str = "arrow.bool8";
pub const PERIOD_EXTENSION: &str = "pandas.period";

/// The SQL columns for a schema of any Arrow types.
pub fn sql_fields(schema: &Schema) -> Vec<Field> {
    let names = distinct_names(schema.fields().iter().map(|field| field.name().clone()));
    let fields = names.into_iter().zip(schema.fields());
    fields.map(|(name, field)| Field { name, data_type: sql_type(field) }).collect()
}

/// `batch` in the types that [`sql_fields`] gives for its schema.
pub fn normalise_batch(batch: &RecordBatch) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(batch.schema_ref().fields());
    let arrays = columns.map(|(array, field)| normalise(array, field)).collect::<Result<_>>()?;
    new_batch(&arrow_schema(&sql_fields(batch.schema_ref())), arrays, batch.num_rows())
}

pub fn sql_type(field: &ArrowField) -> DataType {
    let extension = field.metadata().get(EXTENSION_KEY).map(String::as_str);
    match field.data_type() {
        Arrow::FixedSizeBinary(16) if extension == Some(UUID_EXTENSION) => DataType::Uuid,
        Arrow::FixedSizeBinary(12) if extension == Some(INTERVAL_EXTENSION) => DataType::Interval,
        Arrow::LargeBinary | Arrow::BinaryView | Arrow::FixedSizeBinary(_) => DataType::Blob,
        Arrow::Int8 if extension == Some(BOOL8_EXTENSION) => DataType::Boolean,
        Arrow::Float16 => DataType::Real,
        Arrow::Date64 => DataType::Date,
        Arrow::Time32(_) | Arrow::Time64(_) => DataType::Time,
        Arrow::Timestamp(TimeUnit::Nanosecond, None) => DataType::TimestampNs,
        Arrow::Timestamp(_, None) => DataType::Timestamp,
        Arrow::Timestamp(_, Some(_)) => DataType::TimestampTz,
        Arrow::Duration(_) | Arrow::Interval(_) => DataType::Interval,
        Arrow::Dictionary(_, values) => sql_type(&field.clone().with_data_type((**values).clone())),
        Arrow::RunEndEncoded(_, values) => sql_type(values),
        &(Arrow::Decimal32(precision, scale)
        | Arrow::Decimal64(precision, scale)
        | Arrow::Decimal128(precision, scale)
        | Arrow::Decimal256(precision, scale))
            if *field.data_type() != arrow_type(DataType::HugeInt) =>
        {
            let digits = (i16::from(precision) - i16::from(scale.min(0))).max(scale.into());
            match u8::try_from(digits) {
                Ok(precision @ 1..=MAX_DECIMAL_PRECISION) => {
                    DataType::Decimal { precision, scale: scale.max(0) as u8 }
                }
                _ => DataType::Text,
            }
        }
        // A type past the limits is refused when its column is read.
        nested if nested.is_nested() => nested::nested_type(field).unwrap_or(DataType::Blob),
        _ => fields_of(&Schema::new(vec![field.clone()]))
            .map_or(DataType::Text, |fields| fields[0].data_type),
    }
}

/// The values of `field` in its [`sql_type`], checked to lie in that type's range.
pub fn normalise(array: &ArrayRef, field: &ArrowField) -> Result<ArrayRef> {
    if let Some((plain, field)) = decoded(array, field)? {
        return normalise(&plain, &field);
    }
    // The stored numbers count months, weeks or whatever else the column's frequency is.
    if field.metadata().get(EXTENSION_KEY).is_some_and(|name| name == PERIOD_EXTENSION) {
        return Err(Error::unsupported(format!(
            "column \"{}\" holds pandas Periods, which have no SQL type; make them text or timestamps",
            field.name()
        )));
    }
    let data_type = sql_type(field);
    let out_of_range = || {
        Error::data(format!("column \"{}\" has a value that {data_type} cannot hold", field.name()))
    };
    let micros = |unit: &TimeUnit| {
        let counts = integers(array)?;
        let scaled = |by: i64| counts.try_unary(|n| n.checked_mul(by).ok_or_else(out_of_range));
        match unit {
            TimeUnit::Second => scaled(1_000_000),
            TimeUnit::Millisecond => scaled(1000),
            TimeUnit::Microsecond => Ok(counts),
            TimeUnit::Nanosecond => Ok(counts.unary::<_, Int64Type>(|n| n.div_euclid(1000))),
        }
    };
    Ok(match array.data_type() {
        _ if data_type == DataType::TimestampNs => array.clone(),
        Arrow::Timestamp(unit, zone) => {
            let stamps = micros(unit)?.reinterpret_cast::<TimestampMicrosecondType>();
            Arc::new(stamps.with_timezone_opt(zone.as_ref().map(|_| "UTC")))
        }
        Arrow::Time32(unit) | Arrow::Time64(unit) => {
            let within_day = |n| (0..=MICROS_PER_DAY).contains(&n).then_some(n);
            let checked = |n| within_day(n).ok_or_else(out_of_range);
            Arc::new(micros(unit)?.try_unary::<_, Time64MicrosecondType, _>(checked)?)
        }
        Arrow::Date64 => {
            let days = |n: i64| i32::try_from(n.div_euclid(86_400_000)).map_err(|_| out_of_range());
            Arc::new(integers(array)?.try_unary::<_, Date32Type, _>(days)?)
        }
        Arrow::Duration(unit) => {
            Arc::new(micros(unit)?.unary::<_, IntervalMonthDayNanoType>(|n| {
                IntervalMonthDayNano::new(0, (n / MICROS_PER_DAY) as i32, n % MICROS_PER_DAY * 1000)
            }))
        }
        _ if data_type == DataType::Interval => Arc::new(intervals(array)),
        Arrow::Int8 if data_type == DataType::Boolean => {
            Arc::new(BooleanArray::from_unary(array.as_primitive::<Int8Type>(), |n| n != 0))
        }
        Arrow::Float16 => {
            Arc::new(array.as_primitive::<Float16Type>().unary::<_, Float32Type>(|n| n.to_f32()))
        }
        Arrow::Decimal32(_, scale)
        | Arrow::Decimal64(_, scale)
        | Arrow::Decimal128(_, scale)
        | Arrow::Decimal256(_, scale) => match data_type {
            DataType::Text => decimal_texts(array, *scale),
            _ => decimals(array, *scale, data_type).ok_or_else(out_of_range)?,
        },
        same if *same == arrow_type(data_type) => array.clone(),
        _ if data_type == DataType::Null => new_null_array(&Arrow::Null, array.len()),
        Arrow::LargeUtf8 => with_short_offsets(array.as_string())?,
        Arrow::Utf8View => side_by_side(array.as_string_view())?,
        Arrow::LargeBinary => blobs(array.as_binary::<i64>().iter())?,
        Arrow::BinaryView => blobs(array.as_binary_view().iter())?,
        Arrow::FixedSizeBinary(_) => blobs(array.as_fixed_size_binary().iter())?,
        _ => nested::pack(array, field)?,
    })
}

/// The plain form of a dictionary or run-length array.
fn decoded(array: &ArrayRef, field: &ArrowField) -> Result<Option<(ArrayRef, ArrowField)>> {
    let take = |values, indices: &dyn Array| {
        arrow_select::take::take(values, indices, None).map_err(|e| Error::data(e.to_string()))
    };
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        let plain = take(dictionary.values(), dictionary.keys())?;
        let field = field.clone().with_data_type(plain.data_type().clone());
        return Ok(Some((plain, field)));
    }
    let Arrow::RunEndEncoded(_, values) = array.data_type() else { return Ok(None) };
    let runs = array.as_ref();
    let plain = downcast_run_array!(
        runs => {
            let indices = (0..runs.len()).map(|row| runs.get_physical_index(row) as u64);
            take(runs.values(), &UInt64Array::from_iter_values(indices))?
        },
        other => return Err(Error::unsupported(format!("the Arrow type {other} is not supported")))
    );
    Ok(Some((plain, (**values).clone())))
}

/// The counts in an array of times, dates or durations.
fn integers(array: &ArrayRef) -> Result<PrimitiveArray<Int64Type>> {
    let narrow = array.data_type().primitive_width() == Some(4);
    let data = array.to_data().into_builder();
    let data = data.data_type(if narrow { Arrow::Int32 } else { Arrow::Int64 }).build();
    let array = make_array(data.map_err(Error::internal)?);
    Ok(match narrow {
        true => array.as_primitive::<Int32Type>().unary(i64::from),
        false => array.as_primitive().clone(),
    })
}

fn intervals(array: &ArrayRef) -> IntervalMonthDayNanoArray {
    let new = IntervalMonthDayNano::new;
    match array.data_type() {
        Arrow::Interval(IntervalUnit::YearMonth) => {
            array.as_primitive::<IntervalYearMonthType>().unary(|months| new(months, 0, 0))
        }
        Arrow::Interval(IntervalUnit::DayTime) => array
            .as_primitive::<IntervalDayTimeType>()
            .unary(|n| new(0, n.days, i64::from(n.milliseconds) * 1_000_000)),
        Arrow::Interval(IntervalUnit::MonthDayNano) => array
            .as_primitive::<IntervalMonthDayNanoType>()
            .unary(|n| new(n.months, n.days, n.nanoseconds / 1000 * 1000)),
        _ => PrimitiveArray::from_unary(array.as_fixed_size_binary(), |bytes| {
            let part = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]);
            new(part(0) as i32, part(1) as i32, i64::from(part(2)) * 1_000_000)
        }),
    }
}

fn decimals(array: &ArrayRef, scale: i8, data_type: DataType) -> Option<ArrayRef> {
    let mut values: Decimal128Array = match array.data_type() {
        Arrow::Decimal32(..) => array.as_primitive::<Decimal32Type>().unary(i128::from),
        Arrow::Decimal64(..) => array.as_primitive::<Decimal64Type>().unary(i128::from),
        Arrow::Decimal128(..) => array.as_primitive().clone(),
        _ => array.as_primitive::<Decimal256Type>().try_unary(|n| n.to_i128().ok_or(())).ok()?,
    };
    if scale < 0 {
        let factor = 10i128.checked_pow(scale.unsigned_abs().into())?;
        values = values.try_unary(|n| n.checked_mul(factor).ok_or(())).ok()?;
    }
    // Generated code drops overflow checks by the precision, so a file must not exceed it.
    let (least, greatest) = data_type.int_range()?;
    let fits = |n: &i128| (least..=greatest).contains(n);
    if !values.values().iter().all(fits) {
        values = values.try_unary(|n| if fits(&n) { Ok(n) } else { Err(()) }).ok()?;
    }
    Some(Arc::new(values.with_data_type(arrow_type(data_type))))
}

/// Decimals of more than 38 digits, with every digit.
fn decimal_texts(array: &ArrayRef, scale: i8) -> ArrayRef {
    let value = |row| match array.data_type() {
        Arrow::Decimal32(..) => i256::from(array.as_primitive::<Decimal32Type>().value(row)),
        Arrow::Decimal64(..) => i256::from(array.as_primitive::<Decimal64Type>().value(row)),
        Arrow::Decimal128(..) => i256::from_i128(array.as_primitive::<Decimal128Type>().value(row)),
        _ => array.as_primitive::<Decimal256Type>().value(row),
    };
    let mut texts = StringBuilder::new();
    for row in 0..array.len() {
        let text = || Decimal256Type::format_decimal(value(row), 77, scale);
        texts.append_option(array.is_valid(row).then(text));
    }
    Arc::new(texts.finish())
}

/// A place in the bytes of an array.
pub fn offset(bytes: usize) -> Result<i32> {
    i32::try_from(bytes)
        .map_err(|_| Error::unsupported("one batch of a column holds more than 2 GB"))
}

/// The bytes are shared, and not copied.
fn with_short_offsets(texts: &LargeStringArray) -> Result<ArrayRef> {
    let offsets = texts.value_offsets();
    let (first, length) = (offsets[0], (offsets[texts.len()] - offsets[0]) as usize);
    offset(length)?;
    let offsets = OffsetBuffer::new(offsets.iter().map(|at| (at - first) as i32).collect());
    checked_texts(offsets, texts.values().slice_with_length(first as usize, length), texts)
}

fn side_by_side(texts: &StringViewArray) -> Result<ArrayRef> {
    let total = texts.iter().flatten().map(str::len).sum();
    offset(total)?;
    let (mut bytes, mut offsets, mut end) = (vec![0; total], vec![0; texts.len() + 1], 0);
    for (text, offset) in texts.iter().zip(&mut offsets[1..]) {
        let text = text.unwrap_or_default().as_bytes();
        fuselane_simd::copy_short(&mut bytes[end..], text);
        end += text.len();
        *offset = end as i32;
    }
    checked_texts(OffsetBuffer::new(offsets.into()), bytes.into(), texts)
}

fn checked_texts(offsets: OffsetBuffer<i32>, bytes: Buffer, of: &dyn Array) -> Result<ArrayRef> {
    let texts = text_array(offsets, bytes, of.nulls().cloned());
    Ok(Arc::new(texts.map_err(|error| Error::data(error.to_string()))?))
}

fn blobs<'a>(values: impl ExactSizeIterator<Item = Option<&'a [u8]>>) -> Result<ArrayRef> {
    let mut builder = BinaryBuilder::with_capacity(values.len(), values.len() * 16);
    for value in values {
        offset(builder.values_slice().len() + value.map_or(0, <[u8]>::len))?;
        builder.append_option(value);
    }
    Ok(Arc::new(builder.finish()))
}
