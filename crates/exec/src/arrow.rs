//! Converts between Arrow batches and blocks.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::SchemaRef;
use fuselane_lores::ValueColumns;
use fuselane_runtime::{Block, Text};
use fuselane_types::arrow::{arrow_type, build_array, datum_at};
use fuselane_types::{Arena, DataType, Datum, Error, Representation, Result};

/// # Safety
/// The strings of the block that are not NULL must be live.
pub unsafe fn to_batch(
    block: &Block,
    columns: &[ValueColumns],
    schema: &SchemaRef,
) -> Result<RecordBatch> {
    let array = |place: &ValueColumns| {
        let at = place.values;
        match (place.data_type.representation(), block.storage(at).width()) {
            (Representation::Bool, _) => {
                collect(block, place, |truth: i32| Datum::Bool(truth != 0))
            }
            (Representation::Float, _) => collect(block, place, Datum::Float),
            // SAFETY: live by the caller's promise.
            (Representation::Bytes, _) => {
                collect(block, place, |word| Datum::Bytes(unsafe { Text(word).bytes() }))
            }
            (Representation::Int, 4) => collect(block, place, |int: i32| Datum::Int(int.into())),
            (Representation::Int, 8) => collect(block, place, |int: i64| Datum::Int(int.into())),
            (Representation::Int, _) => collect(block, place, Datum::Int),
        }
    };
    let options = RecordBatchOptions::new().with_row_count(Some(block.len()));
    RecordBatch::try_new_with_options(
        schema.clone(),
        columns.iter().map(array).collect::<Result<_>>()?,
        &options,
    )
    .map_err(Error::internal)
}

fn collect<'a, T: bytemuck::Pod>(
    block: &Block,
    place: &ValueColumns,
    datum: impl Fn(T) -> Datum<'a>,
) -> Result<ArrayRef> {
    let values = block.column::<T>(place.values).iter();
    match place.nulls {
        None => build_array(place.data_type, values.map(|value| datum(*value))),
        Some(nulls) => {
            let flagged = values.zip(block.column::<i32>(nulls));
            build_array(
                place.data_type,
                flagged.map(|(value, null)| if *null == 0 { datum(*value) } else { Datum::Null }),
            )
        }
    }
}

/// Fills columns of a block from an array as long as the block. Its strings point into the array.
pub fn fill(
    block: &mut Block,
    place: &ValueColumns,
    array: &ArrayRef,
    arena: &Arena,
) -> Result<(), String> {
    if *array.data_type() != arrow_type(place.data_type) {
        return Err(format!("the values are {}, not {}", array.data_type(), place.data_type));
    }
    if let Some(nulls) = place.nulls {
        match array.logical_nulls() {
            Some(valid) => write(block, nulls, valid.iter().map(|valid| i32::from(!valid))),
            None => block.column_mut::<i32>(nulls).fill(0),
        }
    }
    let at = place.values;
    macro_rules! integers {
        ($arrow:ty) => {
            write_integers(
                block,
                place,
                array,
                array.as_primitive::<$arrow>().values().iter().map(|int| i128::from(*int)),
            )?
        };
    }
    match place.data_type {
        DataType::Null => block.column_mut::<i32>(at).fill(0),
        DataType::Boolean => write(block, at, array.as_boolean().values().iter().map(i32::from)),
        DataType::Real => write(
            block,
            at,
            array.as_primitive::<Float32Type>().values().iter().map(|float| f64::from(*float)),
        ),
        DataType::Double => {
            block.column_mut(at).copy_from_slice(array.as_primitive::<Float64Type>().values())
        }
        DataType::Text => write_texts(block, at, array.as_string::<i32>(), arena),
        DataType::Blob => write_texts(block, at, array.as_binary::<i32>(), arena),
        DataType::Integer => integers!(Int32Type),
        DataType::BigInt => integers!(Int64Type),
        DataType::Date => integers!(Date32Type),
        DataType::Timestamp | DataType::TimestampTz => integers!(TimestampMicrosecondType),
        DataType::Decimal { .. } | DataType::HugeInt => integers!(Decimal128Type),
        data_type => {
            let int =
                |row| if let Datum::Int(int) = datum_at(array, data_type, row) { int } else { 0 };
            write_integers(block, place, array, (0..array.len()).map(int))?;
        }
    }
    Ok(())
}

fn write<T: bytemuck::Pod>(block: &mut Block, column: usize, values: impl Iterator<Item = T>) {
    block.column_mut(column).iter_mut().zip(values).for_each(|(target, value)| *target = value);
}

fn write_texts<T: ByteArrayType<Offset = i32>>(
    block: &mut Block,
    column: usize,
    array: &arrow_array::GenericByteArray<T>,
    arena: &Arena,
) {
    let text = |bounds: &[i32]| {
        Text::new(&array.value_data()[bounds[0] as usize..bounds[1] as usize], arena).0
    };
    write(block, column, array.value_offsets().windows(2).map(text));
}

/// Generated code relies on a type's range, and a file may hold a decimal with too many digits.
fn write_integers(
    block: &mut Block,
    place: &ValueColumns,
    array: &ArrayRef,
    values: impl Iterator<Item = i128> + Clone,
) -> Result<(), String> {
    let (min, max) = place.data_type.int_range().unwrap_or_default();
    let is_outside = |int: i128| int < min || int > max;
    if matches!(place.data_type, DataType::Decimal { .. } | DataType::HugeInt | DataType::Time)
        && values.clone().enumerate().any(|(row, int)| is_outside(int) && array.is_valid(row))
    {
        return Err(format!("a value is out of range for {}", place.data_type));
    }
    match block.storage(place.values).width() {
        4 => write(block, place.values, values.map(|int| int as i32)),
        8 => write(block, place.values, values.map(|int| int as i64)),
        _ => write(block, place.values, values),
    }
    Ok(())
}
