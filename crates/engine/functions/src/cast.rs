//! Conversions between types.

use fuselane_types::DataType::{self, *};
use fuselane_types::calendar::{MICROS_PER_DAY, split_timestamp};
use fuselane_types::json::Token;
use fuselane_types::text::{parse_value, value_to_string};
use fuselane_types::{Arena, Datum, Error, Result, Value, decimal};

use crate::arithmetic::fits;
use crate::json::convert::{Misfit, from_json, to_json};
use crate::nested::cast::{can_cast_nested, cast_nested, has_parts, nested_cast_can_fail};
use crate::utf8::as_text;
use crate::zone::parse_zoned;

pub(crate) fn can_cast(from: DataType, to: DataType) -> bool {
    let is_number = |data_type: DataType| data_type.is_numeric() || data_type == Boolean;
    from == to
        || from.is_nested() && to.is_nested() && can_cast_nested(from, to)
        || is_number(from) && is_number(to)
        || matches!(
            (from, to),
            (Null | Text | Json | Enum(_), _)
                | (_, Text | Json)
                | (
                    Date | Timestamp | TimestampTz | TimestampNs,
                    Date | Timestamp | TimestampTz | TimestampNs
                )
                | (Timestamp | TimestampTz | TimestampNs | Interval, Time)
                | (Time, Interval)
                | (Uuid | Geometry, Blob)
                | (Blob, Uuid | Geometry)
        )
}

pub(crate) fn no_cast(from: DataType, to: DataType) -> Error {
    Error::binding(format!("cannot cast {from} to {to}"))
}

/// Whether some value of `from` has no counterpart in `to`.
pub fn cast_can_fail(from: DataType, to: DataType) -> bool {
    match (from, to) {
        _ if from == to => false,
        (Null, _) | (_, Text) => false,
        _ if from.is_nested() && to.is_nested() => nested_cast_can_fail(from, to),
        (Text | Json | Enum(_) | Blob | Date, _) | (_, TimestampNs) | (Double, Real) => true,
        (Timestamp | TimestampTz | TimestampNs, Time) => true,
        (Boolean, Decimal { precision, scale }) => precision == scale,
        (Real | Double, _) => to.is_exact(),
        _ if from.is_exact() && to.is_exact() => {
            let converts = |bound| {
                decimal::rescale(bound, from.scale(), to.scale()).is_some_and(|v| fits(v, to))
            };
            !from.int_range().is_some_and(|(min, max)| converts(min) && converts(max))
        }
        _ => !can_cast(from, to),
    }
}

/// The meaning of `ExprKind::Cast`. NULL stays NULL.
///
/// - Exact to exact: `decimal::rescale`, half away from zero.
/// - Float to integer: to the nearest, ties to even.
/// - Float to decimal: `decimal::from_f64` or `from_f32`, which round the digits that the float
///   prints as, half away from zero.
/// - All three are an overflow outside `to.int_range()`, and for NaN and the infinities.
/// - Exact to DOUBLE: `decimal::to_f64`, correctly rounded. Exact to REAL: that double, rounded
///   again. DOUBLE to REAL is an overflow if a finite number becomes infinite.
/// - An ENUM converts as the text of its label does.
/// - BOOLEAN is 0 or 1 as a number, and a number is true unless it is zero.
/// - DATE to a timestamp is its midnight, and may overflow. A timestamp to DATE rounds down. The
///   two timestamp types convert unchanged, as the session's zone is UTC.
pub fn cast<'a>(
    value: Datum<'a>,
    from: DataType,
    to: DataType,
    arena: &'a Arena,
) -> Result<Datum<'a>> {
    let overflow = || {
        Error::data(format!("overflow: {} is out of range for {to}", value_to_string(value, from)))
    };
    let checked =
        |int: Option<i128>| int.filter(|int| fits(*int, to)).map(Datum::Int).ok_or_else(overflow);
    let bytes = |bytes: &[u8]| arena.copy(bytes).map(Datum::Bytes);
    match (value, from, to) {
        _ if from == to || value.is_null() => Ok(value),
        (Datum::Bytes(_), Json, Text) => Ok(value),
        (Datum::Bytes(json), Json, _) => from_json(Token::parse(json)?, to, Misfit::Fails, arena),
        (Datum::Bytes(text), Text, Json) => {
            Token::parse_strictly(text).map(|_| value).map_err(|fault| fault.in_text(text))
        }
        (_, _, Json) => to_json(value, from, arena).map(Datum::Bytes),
        (Datum::Bytes(bytes), ..) if has_parts(from, to) => {
            cast_nested(bytes, (from, to), false, arena).map(Datum::Bytes)
        }
        (Datum::Int(code), Enum(labels), _) => {
            cast(Datum::Bytes(labels.get().label(code).as_bytes()), Text, to, arena)
        }
        (_, _, Text) => bytes(value_to_string(value, from).as_bytes()),
        (Datum::Bytes(text), Text, _) => match parse(as_text(text), to)? {
            Value::Null => Ok(Datum::Null),
            Value::Bool(truth) => Ok(Datum::Bool(truth)),
            Value::Int(int) => Ok(Datum::Int(int)),
            Value::Float(float) => Ok(Datum::Float(float)),
            Value::Bytes(blob) => bytes(&blob),
        },
        _ if !can_cast(from, to) => Err(no_cast(from, to)),
        (Datum::Int(int), ..) if from.is_infinite(int) => {
            Some(to.of_infinite(int)).filter(|same| !same.is_null()).ok_or_else(overflow)
        }
        (Datum::Bool(truth), ..) => cast(Datum::Int(truth.into()), Integer, to, arena),

        (Datum::Float(float), _, Boolean) => Ok(Datum::Bool(float != 0.0)),
        (Datum::Float(_), _, Double) => Ok(value),
        (Datum::Float(float), _, Real) => match float as f32 {
            single if single.is_infinite() && float.is_finite() => Err(overflow()),
            single => Ok(Datum::Float(single.into())),
        },
        (Datum::Float(float), Real, Decimal { scale, .. }) => {
            checked(decimal::from_f32(float as f32, scale))
        }
        (Datum::Float(float), _, Decimal { scale, .. }) => checked(decimal::from_f64(float, scale)),
        (Datum::Float(float), ..) => {
            checked(float.is_finite().then(|| float.round_ties_even() as i128))
        }

        (Datum::Int(int), _, Boolean) => Ok(Datum::Bool(int != 0)),
        (Datum::Int(int), _, Double) => Ok(Datum::Float(decimal::to_f64(int, from.scale()))),
        (Datum::Int(int), _, Real) => {
            Ok(Datum::Float((decimal::to_f64(int, from.scale()) as f32).into()))
        }
        (Datum::Int(nanos), TimestampNs, _) => {
            cast(Datum::Int(nanos.div_euclid(1000)), Timestamp, to, arena)
        }
        (Datum::Int(days), Date, TimestampNs) => {
            checked(Some(days * i128::from(MICROS_PER_DAY) * 1000))
        }
        (Datum::Int(micros), _, TimestampNs) => checked(Some(micros * 1000)),
        (Datum::Int(days), Date, _) => checked(days.checked_mul(MICROS_PER_DAY.into())),
        (Datum::Int(micros), _, Date) => Ok(Datum::Int(split_timestamp(micros as i64).0.into())),
        // An interval's microseconds are its low 64 bits.
        (Datum::Int(micros), _, Time) => Ok(Datum::Int(split_timestamp(micros as i64).1.into())),
        (Datum::Int(bits), _, Blob) => bytes(&(bits ^ i128::MIN).to_be_bytes()),
        (Datum::Int(int), ..) => checked(decimal::rescale(int, from.scale(), to.scale())),

        (Datum::Bytes(_), Geometry, _) => Ok(value),
        (Datum::Bytes(blob), _, Geometry) => {
            bytes(&fuselane_geo::Geometry::from_wkb(blob)?.to_wkb())
        }
        (Datum::Bytes(blob), ..) => match blob.try_into() {
            Ok(bits) => Ok(Datum::Int(i128::from_be_bytes(bits) ^ i128::MIN)),
            Err(_) => Err(Error::data(format!("a UUID needs 16 bytes, not {}", blob.len()))),
        },
        (Datum::Null, ..) => Ok(value),
    }
}

/// A number as a program's source has it: `1_000`, or an integer such as `0x1F`, `0o17` or `0b11`.
pub(crate) fn parse_as_in_source(text: &str, to: DataType) -> Option<Datum<'static>> {
    let text = Some(text.trim_ascii()).filter(|_| to.is_numeric())?;
    let (sign, size) = text.split_at(usize::from(text.starts_with(['-', '+'])));
    let (radix, digits) = match size.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &size[2..]),
        [b'0', b'o' | b'O', ..] => (8, &size[2..]),
        [b'0', b'b' | b'B', ..] => (2, &size[2..]),
        _ if size.contains('_') => (10, size),
        _ => return None,
    };
    let is_digit = |c: char| c.is_digit(radix);
    let is_group = |group: &str| group.starts_with(is_digit) && group.ends_with(is_digit);
    let plain = digits.split('_').all(is_group).then(|| digits.replace('_', ""))?;
    let plain = match radix {
        10 => plain,
        _ => u128::from_str_radix(&plain, radix).ok().filter(|_| to.is_integer())?.to_string(),
    };
    fuselane_types::text::parse_number(&format!("{sign}{plain}"), to)
}

/// Reads a value, and also a timestamp that ends in the name of a zone.
pub(crate) fn parse(text: &str, to: DataType) -> Result<Value> {
    let number = || Some(parse_as_in_source(text, to)?.to_value());
    parse_value(text, to).or_else(|error| parse_zoned(text, to).or_else(number).ok_or(error))
}
