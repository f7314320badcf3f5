//! From spelled values to an Arrow column.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type};
use arrow_array::types::{Time64MicrosecondType, TimestampMicrosecondType, UInt8Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType, BooleanArray, PrimitiveArray};
use arrow_buffer::{NullBuffer, NullBufferBuilder, OffsetBuffer};
use fuselane_types::arrow::{arrow_type, build_array, text_array};
use fuselane_types::decimal::{POWERS_OF_TEN, to_f64};
use fuselane_types::text::{
    DateOrder, Plain, SpelledDate, iso_date, parse_value, plain_number, recognise_time,
};
use fuselane_types::{DataType, Error, Result, Value};

use super::number::{self, Mark, Number};
use super::pattern::Pattern;
use super::profile::boolean;
use super::trim;

/// A column's type, and how its values are spelled.
#[derive(Clone, Debug)]
pub struct Reading {
    pub data_type: DataType,
    pub mark: Mark,
    pub order: DateOrder,
    pub patterns: Vec<Pattern>,
}

impl Default for Reading {
    fn default() -> Self {
        let (mark, order, patterns) = Default::default();
        Self { data_type: DataType::Text, mark, order, patterns }
    }
}

/// The column of `cells`. One that does not fit the type becomes NULL, and its row is put in `bad`.
pub fn build<'a>(
    reading: &Reading,
    cells: impl ExactSizeIterator<Item = Option<&'a [u8]>> + Clone,
    bad: &mut Vec<usize>,
) -> Result<ArrayRef> {
    let data_type = reading.data_type;
    let mut scratch = String::new();
    let mut any = |bytes: &[u8]| reading.value(bytes, &mut scratch);
    let int = |value: Value| if let Value::Int(value) = value { Some(value) } else { None };
    let whole = |bytes: &[u8]| plain_number(bytes, b'.').filter(|plain| plain.scale == 0)?.value;
    Ok(match data_type {
        DataType::Text => return texts(cells),
        // A label may be empty or have spaces around it, so the cell is first taken as it is.
        DataType::Enum(labels) => {
            let codes = cells.enumerate().map(|(row, cell)| {
                let mut code = labels.find(cell?);
                if code.is_none() {
                    code = labels.find(filled(cell)?);
                }
                bad.extend(code.is_none().then_some(row));
                Some(code? as i32)
            });
            labels.array(codes.collect())?
        }
        DataType::BigInt => primitives::<Int64Type>(data_type, cells, bad, |bytes| {
            whole(bytes).or_else(|| int(any(bytes)?)?.try_into().ok())
        }),
        DataType::Integer => primitives::<Int32Type>(data_type, cells, bad, |bytes| {
            whole(bytes).map(i128::from).or_else(|| int(any(bytes)?))?.try_into().ok()
        }),
        DataType::Decimal { precision, scale } => {
            let (room, scale) = (u32::from(precision - scale), u32::from(scale));
            primitives::<Decimal128Type>(data_type, cells, bad, |bytes| {
                match plain_number(bytes, reading.mark.byte()) {
                    Some(Plain { value: Some(value), whole_digits, scale: own, .. })
                        if own <= scale && whole_digits <= room =>
                    {
                        Some(i128::from(value) * POWERS_OF_TEN[(scale - own) as usize])
                    }
                    _ => int(any(bytes)?),
                }
            })
        }
        DataType::Double => primitives::<Float64Type>(data_type, cells, bad, |bytes| {
            let usual = match reading.mark {
                Mark::Point => fast_float2::parse(bytes).ok(),
                Mark::Comma => plain_number(bytes, b',').and_then(|plain| {
                    Some(to_f64(plain.value.filter(|value| *value != 0)?.into(), plain.scale as u8))
                }),
            };
            match usual {
                Some(value) if f64::is_finite(value) => Some(value),
                _ => {
                    if let Value::Float(value) = any(bytes)? {
                        Some(value)
                    } else {
                        None
                    }
                }
            }
        }),
        DataType::Date => primitives::<Date32Type>(data_type, cells, bad, |bytes| {
            let iso = iso_date(bytes).filter(|_| reading.patterns.is_empty());
            iso.or_else(|| reading.instant(bytes)?.try_into().ok())
        }),
        DataType::Timestamp | DataType::TimestampTz => {
            primitives::<TimestampMicrosecondType>(data_type, cells, bad, |bytes| {
                reading.instant(bytes)
            })
        }
        DataType::Time => primitives::<Time64MicrosecondType>(data_type, cells, bad, |bytes| {
            recognise_time(bytes).or_else(|| int(any(bytes)?)?.try_into().ok())
        }),
        DataType::Boolean => {
            let truth = |bytes: &[u8]| {
                boolean(bytes).or_else(|| Some(any(bytes)? == Value::Bool(true))).map(u8::from)
            };
            let bytes = primitives::<UInt8Type>(DataType::UTinyInt, cells, bad, truth);
            Arc::new(BooleanArray::from_unary(bytes.as_primitive::<UInt8Type>(), |byte| byte != 0))
        }
        DataType::Null
        | DataType::TinyInt
        | DataType::SmallInt
        | DataType::HugeInt
        | DataType::UTinyInt
        | DataType::USmallInt
        | DataType::UInteger
        | DataType::UBigInt
        | DataType::Real
        | DataType::Json
        | DataType::Blob
        | DataType::TimestampNs
        | DataType::Interval
        | DataType::Uuid
        | fuselane_types::nested_types!()
        | DataType::Geometry => {
            let values = cells.enumerate().map(|(row, cell)| {
                let cell = if data_type == DataType::Blob { cell } else { filled(cell) };
                let value = cell.map_or(Some(Value::Null), &mut any);
                bad.extend(value.is_none().then_some(row));
                value.unwrap_or(Value::Null)
            });
            build_array(data_type, values.collect::<Vec<_>>().iter().map(Value::as_datum))?
        }
    })
}

#[inline(always)]
fn filled(cell: Option<&[u8]>) -> Option<&[u8]> {
    cell.map(trim).filter(|bytes| !bytes.is_empty())
}

impl Reading {
    /// The days of a date, or the microseconds of a timestamp.
    #[inline(always)]
    fn instant(&self, bytes: &[u8]) -> Option<i64> {
        let by_pattern = self.patterns.iter().find_map(|pattern| pattern.read(bytes));
        let read = match by_pattern {
            Some(read) => read,
            None => match SpelledDate::parse(bytes) {
                Some(spelled) => spelled.in_order(self.order)?,
                None => return self.data_type.parse_infinity(bytes)?.try_into().ok(),
            },
        };
        if self.data_type == DataType::Date {
            return Some(read.days.into());
        }
        if self.data_type == DataType::Timestamp { read.local_micros() } else { read.utc_micros() }
    }

    /// Any other type in any spelling; what is not a spelling of ours is read as a cast reads it.
    #[inline(never)]
    fn value(&self, bytes: &[u8], scratch: &mut String) -> Option<Value> {
        let data_type = self.data_type;
        if !data_type.is_numeric() || number::is_special_float(bytes) {
            return parse_value(std::str::from_utf8(bytes).ok()?, data_type).ok();
        }
        Number::parse(bytes, self.mark)?.write(scratch);
        let digits = scratch.split_once('.').map_or("", |(_, fraction)| fraction);
        // A cast would round 1.5 to an integer.
        let is_whole = digits.bytes().all(|digit| digit == b'0') || digits.contains(['e', 'E']);
        parse_value(scratch, data_type).ok().filter(|_| is_whole || !data_type.is_integer())
    }
}

fn primitives<'a, T: ArrowPrimitiveType>(
    data_type: DataType,
    cells: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
    bad: &mut Vec<usize>,
    mut parse: impl FnMut(&[u8]) -> Option<T::Native>,
) -> ArrayRef {
    let (mut values, mut nulls) = (vec![T::Native::default(); cells.len()], Vec::new());
    for (row, (cell, value)) in cells.zip(&mut values).enumerate() {
        match filled(cell).map(&mut parse) {
            Some(Some(parsed)) => *value = parsed,
            misfit => {
                bad.extend(misfit.map(|_| row));
                nulls.push(row);
            }
        }
    }
    let nulls = validity(&nulls, values.len());
    Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(arrow_type(data_type)))
}

fn validity(null_rows: &[usize], rows: usize) -> Option<NullBuffer> {
    let mut valid = NullBufferBuilder::new_with_len(rows);
    null_rows.iter().for_each(|row| valid.set_bit(*row, false));
    valid.finish()
}

fn texts<'a>(cells: impl ExactSizeIterator<Item = Option<&'a [u8]>> + Clone) -> Result<ArrayRef> {
    let mut bytes = vec![0; cells.clone().flatten().map(<[u8]>::len).sum()];
    let (mut offsets, mut nulls, mut end) = (vec![0; cells.len() + 1], Vec::new(), 0);
    for (row, (cell, offset)) in cells.zip(&mut offsets[1..]).enumerate() {
        match cell {
            Some(text) => fuselane_simd::copy_changed(&mut bytes[end..], text, |byte| byte),
            None => nulls.push(row),
        }
        end += cell.map_or(0, <[u8]>::len);
        // A part is far shorter than 2 GB.
        *offset = end as i32;
    }
    let nulls = validity(&nulls, offsets.len() - 1);
    let array = text_array(OffsetBuffer::new(offsets.into()), bytes.into(), nulls);
    Ok(Arc::new(array.map_err(|error| Error::data(error.to_string()))?))
}
