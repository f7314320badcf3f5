//! Converts between Arrow batches and blocks.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, Float64Array, PrimitiveArray, RecordBatch, RecordBatchOptions, StringArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::{DataType as Arrow, SchemaRef};
use fuselane_lores::{ReadColumn, ValueColumns};
use fuselane_runtime::{Block, Text};
use fuselane_simd::vectorized;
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
        // SAFETY: live by the caller's promise.
        if let Some(array) = unsafe { whole_column(block, place) } {
            return Ok(array);
        }
        match (place.data_type.representation(), block.storage(at).width()) {
            (Representation::Bool, _) => {
                collect(block, place, |truth: i32| Datum::Bool(truth != 0))
            }
            (Representation::Float, _) => collect(block, place, Datum::Float),
            (Representation::Bytes, _) => {
                // SAFETY: live by the caller's promise.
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

/// The common types, a column at a time. Any other, or strings too long for Arrow, give `None`.
///
/// # Safety
/// As for [`to_batch`].
unsafe fn whole_column(block: &Block, place: &ValueColumns) -> Option<ArrayRef> {
    let nulls = place.nulls.map(|at| block.column::<i32>(at));
    let valid = nulls.map(|nulls| BooleanBuffer::collect_bool(nulls.len(), |row| nulls[row] == 0));
    let valid = valid.map(NullBuffer::new).filter(|valid| valid.null_count() > 0);
    // The values lie in their type's range, so narrowing loses nothing but what a NULL hides.
    macro_rules! integers {
        ($arrow:ty) => {{
            type Native = <$arrow as ArrowPrimitiveType>::Native;
            let values: Vec<Native> = match block.storage(place.values).width() {
                4 => block.column::<i32>(place.values).iter().map(|int| *int as Native).collect(),
                8 => block.column::<i64>(place.values).iter().map(|int| *int as Native).collect(),
                _ => block.column::<i128>(place.values).iter().map(|int| *int as Native).collect(),
            };
            let array = PrimitiveArray::<$arrow>::new(values.into(), valid);
            Arc::new(array.with_data_type(arrow_type(place.data_type)))
        }};
    }
    Some(match place.data_type {
        DataType::Integer => integers!(Int32Type),
        DataType::BigInt => integers!(Int64Type),
        DataType::Date => integers!(Date32Type),
        DataType::Timestamp | DataType::TimestampTz => integers!(TimestampMicrosecondType),
        DataType::Decimal { .. } | DataType::HugeInt => integers!(Decimal128Type),
        DataType::Double => {
            Arc::new(Float64Array::new(block.column(place.values).to_vec().into(), valid))
        }
        DataType::Text => {
            let words = block.column::<u64>(place.values).iter().enumerate();
            let texts = words.map(|(row, word)| match nulls {
                Some(nulls) if nulls[row] != 0 => &[],
                // SAFETY: not NULL, and so live by the caller's promise.
                _ => unsafe { Text(*word).bytes() },
            });
            let total: usize = texts.clone().map(<[u8]>::len).sum();
            i32::try_from(total).ok()?;
            let offsets = OffsetBuffer::from_lengths(texts.clone().map(<[u8]>::len));
            let mut bytes = Vec::with_capacity(total);
            texts.for_each(|text| bytes.extend_from_slice(text));
            Arc::new(StringArray::try_new(offsets, bytes.into(), valid).ok()?)
        }
        _ => return None,
    })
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
    read: &ReadColumn,
    array: &ArrayRef,
    arena: &Arena,
) -> Result<(), String> {
    let place = &read.place;
    let coded = array.as_dictionary_opt::<UInt32Type>();
    let short_decimals = array.as_primitive_opt::<Decimal64Type>();
    let given = match array.data_type() {
        &Arrow::Decimal64(precision, scale) => &Arrow::Decimal128(precision, scale),
        Arrow::Dictionary(_, entries) if coded.is_some() && **entries == Arrow::Utf8 => entries,
        other => other,
    };
    if *given != arrow_type(place.data_type) {
        return Err(format!("the values are {}, not {}", array.data_type(), place.data_type));
    }
    match (place.nulls, array.logical_nulls().filter(|valid| valid.null_count() > 0)) {
        (Some(nulls), Some(valid)) => {
            write(block, nulls, valid.iter().map(|valid| i32::from(!valid)))
        }
        (Some(nulls), None) => block.column_mut::<i32>(nulls).fill(0),
        (None, Some(_)) => {
            return Err("it has a NULL, although the file's statistics count none".into());
        }
        (None, None) => {}
    }
    let at = place.values;
    macro_rules! integers {
        ($arrow:ty) => {
            write_integers(block, read, array, array.as_primitive::<$arrow>().values())?
        };
    }
    if let Some(coded) = coded {
        let entries: Vec<u64> = text_words(coded.values().as_string::<i32>(), arena).collect();
        let entry = |code: &u32| entries.get(*code as usize).copied().unwrap_or(0);
        write(block, at, coded.keys().values().iter().map(entry));
        return Ok(());
    }
    match place.data_type {
        _ if short_decimals.is_some() => integers!(Decimal64Type),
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
        DataType::Text => write(block, at, text_words(array.as_string::<i32>(), arena)),
        DataType::Blob | DataType::Geometry => {
            write(block, at, text_words(array.as_binary::<i32>(), arena))
        }
        DataType::Integer => integers!(Int32Type),
        DataType::BigInt => integers!(Int64Type),
        DataType::Date => integers!(Date32Type),
        DataType::Timestamp | DataType::TimestampTz => integers!(TimestampMicrosecondType),
        DataType::Decimal { .. } | DataType::HugeInt => integers!(Decimal128Type),
        data_type => {
            let int =
                |row| if let Datum::Int(int) = datum_at(array, data_type, row) { int } else { 0 };
            write_integers(block, read, array, &(0..array.len()).map(int).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

fn write<T: bytemuck::Pod>(block: &mut Block, column: usize, values: impl Iterator<Item = T>) {
    block.column_mut(column).iter_mut().zip(values).for_each(|(target, value)| *target = value);
}

fn text_words<T: ByteArrayType<Offset = i32>>(
    array: &arrow_array::GenericByteArray<T>,
    arena: &Arena,
) -> impl Iterator<Item = u64> {
    let text = |bounds: &[i32]| {
        Text::new(&array.value_data()[bounds[0] as usize..bounds[1] as usize], arena).0
    };
    array.value_offsets().windows(2).map(text)
}

/// Generated code relies on the range, which only the file vouches for.
fn write_integers<T: Copy + Into<i128>>(
    block: &mut Block,
    read: &ReadColumn,
    array: &ArrayRef,
    values: &[T],
) -> Result<(), String> {
    let (at, (min, max)) = (read.place.values, read.range);
    let values = values.iter().map(|int| (*int).into());
    let all_inside = match block.storage(at).width() {
        4 => write_narrowed(block.column_mut(at), values.clone(), read.range, |int| int as i32),
        8 => write_narrowed(block.column_mut(at), values.clone(), read.range, |int| int),
        _ => {
            write(block, at, values.clone());
            false
        }
    };
    if !all_inside
        && values
            .clone()
            .enumerate()
            .any(|(row, int)| !(min..=max).contains(&int) && array.is_valid(row))
    {
        return Err(match read.place.data_type {
            data_type if data_type.int_range() == Some(read.range) => {
                format!("a value is out of range for {data_type}")
            }
            _ => "a value lies outside the bounds in the file's statistics".into(),
        });
    }
    Ok(())
}

/// Copies and checks in one pass, without a comparison, so that the loop is vectorized. True only if
/// all values lie in the range, which fits 64 bits.
fn write_narrowed<U>(
    out: &mut [U],
    values: impl Iterator<Item = i128>,
    (min, max): (i128, i128),
    narrow: impl Fn(i64) -> U,
) -> bool {
    let (low, high) = (min as i64, max as i64);
    let (signs, upper_bits) = vectorized(
        #[inline(always)]
        move || {
            let (mut signs, mut upper_bits) = (0, 0);
            for (target, value) in out.iter_mut().zip(values) {
                let word = value as i64;
                signs |= word.wrapping_sub(low) | high.wrapping_sub(word);
                upper_bits |= (value >> 64) as i64 ^ (word >> 63);
                *target = narrow(word);
            }
            (signs, upper_bits)
        },
    );
    // In a wider range the differences could wrap to the wrong sign.
    let is_narrow = min > -(1 << 62) && max < 1 << 62;
    upper_bits == 0 && (is_narrow && signs >= 0 || (low, high) == (i64::MIN, i64::MAX))
}
