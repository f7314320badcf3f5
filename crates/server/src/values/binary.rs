//! The binary format.

use bytes::{Buf, BufMut, BytesMut};
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::nested::List;
use fuselane_types::postgres::{self, JSONB, wire_type};
use fuselane_types::{DataType, Datum, Interval, Value, byte_types, number_types};

use super::{list_of, numeric, text, utf8, with_length};
use crate::errors::{Failure, Result};

/// PostgreSQL counts from 2000-01-01.
const EPOCH_DAYS: i128 = 10_957;
const EPOCH_MICROS: i128 = EPOCH_DAYS * MICROS_PER_DAY as i128;

pub fn malformed() -> Failure {
    Failure::new("22P03", "the binary value is malformed")
}

/// A value after its length, or -1 for NULL.
fn write_field(out: &mut BytesMut, value: Datum<'_>, of: DataType) -> Result<()> {
    if value.is_null() {
        out.put_i32(-1);
        return Ok(());
    }
    with_length(out, 0, |out| write(out, value, of))
}

/// The value is not NULL.
#[inline]
pub fn write(out: &mut BytesMut, value: Datum<'_>, of: DataType) -> Result<()> {
    match (value, of) {
        (Datum::Bool(truth), _) => out.put_u8(truth.into()),
        (Datum::Float(float), DataType::Real) => out.put_f32(float as f32),
        (Datum::Float(float), _) => out.put_f64(float),
        (Datum::Int(int), _) => write_integer(out, int, of),
        (Datum::Bytes(bytes), DataType::Blob) => out.put_slice(bytes),
        (Datum::Bytes(bytes), _) if let Some(element) = postgres::array_element(of) => {
            return write_array(out, List::new(bytes, element));
        }
        _ => text::write(out, value, of),
    }
    Ok(())
}

fn write_integer(out: &mut BytesMut, int: i128, of: DataType) {
    // The ends of the range are the infinities.
    let since =
        |epoch: i128, int: i128, most: i128| match int.signum() * i128::from(of.is_infinite(int)) {
            0 => (int - epoch).clamp(-most, most - 1),
            1 => most,
            _ => -most - 1,
        };
    match of {
        number_types!() => match wire_type(of).length {
            2 => out.put_i16(int as i16),
            4 => out.put_i32(int as i32),
            8 => out.put_i64(int as i64),
            _ => numeric::write(out, int, of.scale()),
        },
        DataType::Date => out.put_i32(since(EPOCH_DAYS, int, i32::MAX.into()) as i32),
        DataType::Time => out.put_i64(int as i64),
        DataType::Timestamp | DataType::TimestampTz => {
            out.put_i64(since(EPOCH_MICROS, int, i64::MAX.into()) as i64)
        }
        DataType::TimestampNs => {
            write_integer(out, postgres::nanos_as_micros(int), DataType::Timestamp)
        }
        DataType::Interval => {
            let Interval { months, days, micros } = Interval::unpack(int);
            out.put_i64(micros);
            out.put_i32(days);
            out.put_i32(months);
        }
        DataType::Uuid => out.put_i128(int ^ i128::MIN),
        DataType::Enum(_) | DataType::Null | DataType::Boolean | byte_types!() => {
            text::write(out, Datum::Int(int), of)
        }
    }
}

fn write_array(out: &mut BytesMut, list: List<'_>) -> Result<()> {
    out.put_i32((!list.is_empty()).into());
    out.put_i32(list.has_nulls().into());
    out.put_u32(postgres::element_type(list.element).oid);
    if !list.is_empty() {
        out.put_i32(list.len() as i32);
        out.put_i32(1);
    }
    // An `oid` has the bits of an `int4`.
    let of = if list.element == DataType::UInteger { DataType::Integer } else { list.element };
    list.iter().try_for_each(|element| write_field(out, element, of))
}

/// Takes a value and its length from the start of `bytes`.
pub fn take_field<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    match bytes.try_get_i32().map_err(|_| malformed())? {
        -1 => Ok(None),
        length => {
            bytes.split_off(..length.cast_unsigned() as usize).map(Some).ok_or_else(malformed)
        }
    }
}

/// `of` is our type for `oid`.
pub fn read(bytes: &[u8], oid: u32, of: DataType) -> Result<(Value, DataType)> {
    let integer = |length: usize| match bytes.len() == length {
        true => Ok(bytes
            .iter()
            .fold(-i128::from(bytes[0] >> 7), |int, byte| int << 8 | i128::from(*byte))),
        false => Err(malformed()),
    };
    let instant = |length: usize, epoch: i128| {
        let (int, most) = (integer(length)?, (1 << (8 * length - 1)) - 1);
        Ok::<_, Failure>(if int == most || int == -most - 1 { int.max(-most) } else { int + epoch })
    };
    let int = match of {
        DataType::Boolean => return Ok((Value::Bool(integer(1)? != 0), of)),
        DataType::Real => return Ok((Value::Float(f32::from_bits(integer(4)? as u32).into()), of)),
        DataType::Double => return Ok((Value::Float(f64::from_bits(integer(8)? as u64)), of)),
        DataType::Decimal { .. } => return numeric::read(bytes),
        DataType::Blob => return Ok((Value::Bytes(bytes.into()), of)),
        DataType::List(_) => return read_array(bytes),
        DataType::Json if oid == JSONB => {
            return text::read(utf8(bytes.strip_prefix(&[1]).ok_or_else(malformed)?)?, of);
        }
        DataType::Null | DataType::Enum(_) | byte_types!() => return text::read(utf8(bytes)?, of),
        DataType::UInteger => integer(4)? & 0xFFFF_FFFF,
        number_types!() => integer(wire_type(of).length.unsigned_abs().into())?,
        DataType::Date => instant(4, EPOCH_DAYS)?,
        DataType::Time => integer(8)?,
        DataType::Timestamp | DataType::TimestampTz | DataType::TimestampNs => {
            instant(8, EPOCH_MICROS)?
        }
        DataType::Interval => {
            let all = integer(16)?;
            Interval { micros: (all >> 64) as i64, days: (all >> 32) as i32, months: all as i32 }
                .pack()
        }
        DataType::Uuid => integer(16)? ^ i128::MIN,
    };
    match of.int_range().is_none_or(|(least, most)| (least..=most).contains(&int)) {
        true => Ok((Value::Int(int), of)),
        false => Err(Failure::new("22008", format!("the value is out of range for {of}"))),
    }
}

fn read_array(mut bytes: &[u8]) -> Result<(Value, DataType)> {
    let mut next = || bytes.try_get_u32().map_err(|_| malformed());
    let (dimensions, _has_nulls, oid) = (next()?, next()?, next()?);
    let of = postgres::data_type(oid).filter(|of| !of.is_nested()).ok_or_else(malformed)?;
    let count = match dimensions {
        0 => 0,
        1 => next().and_then(|count| next().map(|_first_index| count))?,
        _ => return Err(text::several_dimensions()),
    };
    let element =
        |_| take_field(&mut bytes)?.map_or(Ok((Value::Null, of)), |bytes| read(bytes, oid, of));
    list_of((0..count).map(element).collect::<Result<_>>()?, of)
}
