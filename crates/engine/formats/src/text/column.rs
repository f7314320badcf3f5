//! From spelled values to an Arrow column.

use std::sync::Arc;

use arrow_array::types::TimestampMicrosecondType;
use arrow_array::types::{Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType, PrimitiveArray, StringArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use fuselane_types::arrow::{arrow_type, build_array};
use fuselane_types::decimal::POWERS_OF_TEN;
use fuselane_types::text::{
    DateOrder, DateTime, Plain, SpelledDate, iso_date, iso_timestamp, parse_value, plain_number,
};
use fuselane_types::{DataType, Error, Result, Value, byte_types, number_types};

use super::number::{self, Mark, Number};
use super::pattern::Pattern;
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
    let plain = |bytes: &[u8]| {
        plain_number(bytes).filter(|plain| plain.scale == 0 || reading.mark == Mark::Point)
    };
    let whole = |bytes: &[u8]| plain(bytes).filter(|plain| plain.scale == 0)?.value;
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
            primitives::<Decimal128Type>(data_type, cells, bad, |bytes| match plain(bytes) {
                Some(Plain { value: Some(value), whole_digits, scale: own, .. })
                    if own <= scale && whole_digits <= room =>
                {
                    Some(i128::from(value) * POWERS_OF_TEN[(scale - own) as usize])
                }
                _ => int(any(bytes)?),
            })
        }
        DataType::Double => primitives::<Float64Type>(data_type, cells, bad, |bytes| {
            let as_rust = || std::str::from_utf8(bytes).ok()?.parse().ok();
            match (reading.mark == Mark::Point).then(as_rust).flatten() {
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
            iso.or_else(|| int(any(bytes)?)?.try_into().ok())
        }),
        DataType::Timestamp | DataType::TimestampTz => {
            let micros =
                |bytes: &[u8]| match iso_timestamp(bytes).filter(|_| reading.patterns.is_empty()) {
                    Some(read) => reading.micros(read),
                    None => int(any(bytes)?)?.try_into().ok(),
                };
            primitives::<TimestampMicrosecondType>(data_type, cells, bad, micros)
        }
        DataType::Null
        | DataType::Boolean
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
        | DataType::Time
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
    #[inline(always)]
    fn micros(&self, read: DateTime) -> Option<i64> {
        if self.data_type == DataType::Timestamp { read.local_micros() } else { read.utc_micros() }
    }

    /// Any type in any spelling; what is not a spelling of ours is read as a cast reads it.
    #[inline(never)]
    fn value(&self, bytes: &[u8], scratch: &mut String) -> Option<Value> {
        let data_type = self.data_type;
        match data_type {
            _ if data_type.is_numeric() && !number::is_special_float(bytes) => {
                Number::parse(bytes, self.mark)?.write(scratch);
                let digits = scratch.split_once('.').map_or("", |(_, fraction)| fraction);
                // A cast would round 1.5 to an integer.
                let is_whole =
                    digits.bytes().all(|digit| digit == b'0') || digits.contains(['e', 'E']);
                return parse_value(scratch, data_type)
                    .ok()
                    .filter(|_| is_whole || !data_type.is_integer());
            }
            DataType::Date | DataType::Timestamp | DataType::TimestampTz => {
                if let Some(infinity) = data_type.parse_infinity(bytes) {
                    return Some(Value::Int(infinity));
                }
                let by_pattern = self.patterns.iter().find_map(|pattern| pattern.read(bytes));
                let read =
                    by_pattern.or_else(|| SpelledDate::parse(bytes)?.in_order(self.order))?;
                if data_type == DataType::Date {
                    return Some(Value::Int(read.days.into()));
                }
                return Some(Value::Int(self.micros(read)?.into()));
            }
            number_types!()
            | byte_types!()
            | DataType::Null
            | DataType::Boolean
            | DataType::Time
            | DataType::TimestampNs
            | DataType::Interval
            | DataType::Enum(_)
            | DataType::Uuid => {}
        }
        parse_value(std::str::from_utf8(bytes).ok()?, data_type).ok()
    }
}

fn primitives<'a, T: ArrowPrimitiveType>(
    data_type: DataType,
    cells: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
    bad: &mut Vec<usize>,
    mut parse: impl FnMut(&[u8]) -> Option<T::Native>,
) -> ArrayRef {
    let mut nulls = NullBufferBuilder::new(cells.len());
    let values = cells.enumerate().map(|(row, cell)| {
        let value = filled(cell).and_then(|bytes| {
            let value = parse(bytes);
            if value.is_none() {
                bad.push(row);
            }
            value
        });
        nulls.append(value.is_some());
        value.unwrap_or_default()
    });
    let values: Vec<T::Native> = values.collect();
    Arc::new(
        PrimitiveArray::<T>::new(values.into(), nulls.finish())
            .with_data_type(arrow_type(data_type)),
    )
}

fn texts<'a>(cells: impl ExactSizeIterator<Item = Option<&'a [u8]>> + Clone) -> Result<ArrayRef> {
    let mut bytes = vec![0; cells.clone().flatten().map(<[u8]>::len).sum()];
    let mut nulls = NullBufferBuilder::new(cells.len());
    let mut offsets = Vec::with_capacity(cells.len() + 1);
    offsets.push(0);
    let mut end = 0;
    for cell in cells {
        nulls.append(cell.is_some());
        let text = cell.unwrap_or_default();
        fuselane_simd::copy_changed(&mut bytes[end..], text, |byte| byte);
        end += text.len();
        // A part is far shorter than 2 GB.
        offsets.push(end as i32);
    }
    let array =
        StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls.finish());
    Ok(Arc::new(array.map_err(|error| Error::data(error.to_string()))?))
}
