//! Fills blocks from Arrow arrays.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType as Arrow;
use fuselane_lores::ReadColumn;
use fuselane_runtime::{Block, Origin, Storage, Text};
use fuselane_simd::vectorized;
use fuselane_types::arrow::{arrow_type, packed_intervals, packed_uuids};
use fuselane_types::{Arena, DataType, Error, Result, Table};

/// Fills columns of a block from an array as long as the block. Strings are left to [`point_into`].
pub fn fill_from(
    block: &mut Block,
    read: &ReadColumn,
    array: &ArrayRef,
    table: &dyn Table,
) -> Result<()> {
    fill(block, read, array).map_err(|misfit| {
        let column = &table.fields()[read.column].name;
        let about = |reason: &str| format!("column {column:?} of {}: {reason}", table.name());
        match misfit {
            Misfit::Type(reason) => Error::data(about(&reason)),
            Misfit::Claim(reason) => Error::refutation(about(reason)),
        }
    })
}

/// What the values do not fit: their SQL type, or what the plan assumes beyond it.
enum Misfit {
    Type(String),
    Claim(&'static str),
}

fn fill(block: &mut Block, read: &ReadColumn, array: &ArrayRef) -> Result<(), Misfit> {
    let place = &read.place;
    let coded = array.as_dictionary_opt::<UInt32Type>();
    let short_decimals = array.as_primitive_opt::<Decimal64Type>();
    let given = match array.data_type() {
        &Arrow::Decimal64(precision, scale) => &Arrow::Decimal128(precision, scale),
        Arrow::Dictionary(_, entries) if coded.is_some() && **entries == Arrow::Utf8 => entries,
        Arrow::ListView(_) | Arrow::Utf8View => &Arrow::Utf8,
        other => other,
    };
    if *given != arrow_type(place.data_type) {
        return Err(Misfit::Type(format!(
            "the values are {}, not {}",
            array.data_type(),
            place.data_type
        )));
    }
    match (place.nulls, array.logical_nulls().filter(|valid| valid.null_count() > 0)) {
        (Some(nulls), Some(valid)) => unpack(valid.inner(), u64::MAX, block.column_mut(nulls)),
        (Some(nulls), None) => block.column_mut::<i32>(nulls).fill(0),
        (None, Some(_)) => {
            return Err(Misfit::Claim("it has a NULL, although the plan expects none"));
        }
        (None, None) => {}
    }
    let at = place.values;
    macro_rules! integers {
        ($arrow:ty) => {
            write_integers(block, read, array, array.as_primitive::<$arrow>().values())?
        };
    }
    match place.data_type {
        _ if short_decimals.is_some() => integers!(Decimal64Type),
        DataType::Null => block.column_mut::<i32>(at).fill(0),
        DataType::Boolean => unpack(array.as_boolean().values(), 0, block.column_mut(at)),
        DataType::Real => write(
            block,
            at,
            array.as_primitive::<Float32Type>().values().iter().map(|float| f64::from(*float)),
        ),
        DataType::Double => {
            block.column_mut(at).copy_from_slice(array.as_primitive::<Float64Type>().values())
        }
        fuselane_types::byte_types!() => {}
        DataType::Enum(_) => {
            write_integers(block, read, array, array.as_dictionary::<Int32Type>().keys().values())?
        }
        DataType::Integer => integers!(Int32Type),
        DataType::BigInt => integers!(Int64Type),
        DataType::Date => integers!(Date32Type),
        DataType::Timestamp | DataType::TimestampTz => integers!(TimestampMicrosecondType),
        DataType::TimestampNs => integers!(TimestampNanosecondType),
        DataType::Decimal { .. } | DataType::HugeInt => integers!(Decimal128Type),
        DataType::TinyInt => integers!(Int8Type),
        DataType::SmallInt => integers!(Int16Type),
        DataType::UTinyInt => integers!(UInt8Type),
        DataType::USmallInt => integers!(UInt16Type),
        DataType::UInteger => integers!(UInt32Type),
        DataType::UBigInt => integers!(UInt64Type),
        DataType::Time => integers!(Time64MicrosecondType),
        DataType::Interval => write_integers(block, read, array, &packed_intervals(array))?,
        DataType::Uuid => write_integers(block, read, array, &packed_uuids(array))?,
    }
    Ok(())
}

/// Fills a column of transient strings from an array that `fill_from` has taken.
///
/// # Safety
/// The block must not be read once the array is gone, or the arena has been reset.
pub unsafe fn point_into(block: &mut Block, column: usize, array: &ArrayRef, arena: &Arena) {
    fn copy(words: &mut [u64], texts: impl Iterator<Item = u64>) {
        words.iter_mut().zip(texts).for_each(|(word, text)| *word = text);
    }
    assert_eq!(block.storage(column), Storage::Text(Origin::Transient));
    // SAFETY: the column is transient by the assertion, and the caller keeps what the words point into.
    let words = unsafe { block.any_column_mut(column) };
    let coded = array.as_dictionary_opt::<UInt32Type>();
    if let Some(coded) = coded.filter(|coded| coded.values().len() > coded.len() / 2) {
        let entries = coded.values().as_string::<i32>();
        let entry = |code: &u32| Text::new(entries.value(*code as usize).as_bytes(), arena).0;
        copy(words, coded.keys().values().iter().map(entry));
    } else if let Some(coded) = coded {
        let entries: Vec<u64> = text_words(coded.values().as_string::<i32>(), arena).collect();
        let entry = |code: &u32| entries.get(*code as usize).copied().unwrap_or(0);
        copy(words, coded.keys().values().iter().map(entry));
    } else if let Some(spans) = array.as_list_view_opt::<i32>() {
        let bytes = &spans.values().as_primitive::<UInt8Type>().values()[..];
        let text = |(start, len): (&i32, &i32)| {
            Text::new(&bytes[*start as usize..][..*len as usize], arena).0
        };
        copy(words, spans.offsets().iter().zip(spans.sizes()).map(text));
    } else if let Some(views) = array.as_string_view_opt() {
        copy(
            words,
            views.iter().map(|text| Text::new(text.unwrap_or_default().as_bytes(), arena).0),
        );
    } else if let Some(texts) = array.as_string_opt::<i32>() {
        copy(words, text_words(texts, arena));
    } else {
        copy(words, text_words(array.as_binary::<i32>(), arena));
    }
}

/// A flag for each bit, after those in `flip` are flipped.
fn unpack(bits: &BooleanBuffer, flip: u64, flags: &mut [i32]) {
    let words = bits.bit_chunks().iter_padded();
    vectorized(
        #[inline(always)]
        || {
            for (flags, word) in flags.chunks_mut(64).zip(words) {
                flags
                    .iter_mut()
                    .enumerate()
                    .for_each(|(at, it)| *it = ((word ^ flip) >> at & 1) as i32);
            }
        },
    )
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
) -> Result<(), Misfit> {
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
                Misfit::Type(format!("a value is out of range for {data_type}"))
            }
            _ => Misfit::Claim("a value lies outside the range that the plan expects"),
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
