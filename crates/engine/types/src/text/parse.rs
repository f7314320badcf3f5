//! Reading values.

use std::num::IntErrorKind;

use super::ParseError::{self, Malformed, Overflow};
use super::datetime::{parse_datetime, parse_nanos, parse_time};
use super::geometry::parse_geometry;
use super::interval::parse_interval;
use super::quoted;
use crate::json::Token;
use crate::{
    DataType, Datum, Error, Result, Value, decimal, integer_types, nested_types, number_types,
};

/// Reads a value as a cast from text does, ignoring white space around all but text, blobs and labels.
///
/// A cast drops what its type has no room for, so this is no test of which type suits a text: a
/// decimal is rounded, a DATE ignores a time of day, and a TIMESTAMP ignores an offset.
pub fn parse_value(text: &str, data_type: DataType) -> Result<Value> {
    if data_type.is_nested() {
        return super::parse_nested(text, data_type, &parse_value);
    }
    if data_type == DataType::Geometry {
        return parse_geometry(text);
    }
    if data_type == DataType::Json {
        let checked = Token::parse_strictly(text.as_bytes());
        return checked.map(|_| Value::text(text)).map_err(|fault| fault.in_text(text.as_bytes()));
    }
    if let DataType::Enum(labels) = data_type {
        return labels.code(text).map(Value::Int);
    }
    parse(text, data_type).map_err(|error| {
        let text = quoted(text);
        Error::data(match error {
            Overflow => format!("overflow: {text} is out of range for {data_type}"),
            Malformed => format!("cannot convert {text} to {data_type}{}", hint(data_type)),
        })
    })
}

/// As [`parse_value`] for a type that is not held as bytes, without the cost of an error's message.
#[inline]
pub fn parse_number(text: &str, data_type: DataType) -> Option<Datum<'static>> {
    match parse(text, data_type).ok()? {
        Value::Bool(truth) => Some(Datum::Bool(truth)),
        Value::Int(int) => Some(Datum::Int(int)),
        Value::Float(float) => Some(Datum::Float(float)),
        Value::Null | Value::Bytes(_) => None,
    }
}

fn hint(data_type: DataType) -> &'static str {
    match data_type {
        DataType::Date => ": expected a valid date as YYYY-MM-DD",
        DataType::Time => ": expected a valid time as HH:MM[:SS[.ffffff]]",
        DataType::Timestamp | DataType::TimestampTz | DataType::TimestampNs => {
            ": expected a valid timestamp as YYYY-MM-DD [HH:MM[:SS[.ffffff]][+HH[:MM]]]"
        }
        DataType::Interval => ": expected a form such as '1 year 2 days 03:04:05'",
        DataType::Blob => ": a backslash must start an escape such as \\x5C",
        number_types!()
        | DataType::Null
        | DataType::Boolean
        | DataType::Text
        | DataType::Json
        | DataType::Uuid
        | DataType::Enum(_)
        | DataType::Geometry
        | nested_types!() => "",
    }
}

fn parse(untrimmed: &str, data_type: DataType) -> Result<Value, ParseError> {
    let text = untrimmed.trim_ascii();
    let value = match data_type {
        _ if let Some(infinity) = data_type.parse_infinity(text.as_bytes()) => infinity,
        DataType::Text => return Ok(Value::text(untrimmed)),
        DataType::Blob => {
            return parse_blob(untrimmed.as_bytes()).map(Value::Bytes).ok_or(Malformed);
        }
        DataType::Boolean => return parse_boolean(text).map(Value::Bool).ok_or(Malformed),
        DataType::Real => return checked_float(text, text.parse::<f32>().ok().map(f64::from)),
        DataType::Double => return checked_float(text, text.parse().ok()),
        DataType::Null
        | DataType::Json
        | DataType::Geometry
        | DataType::Enum(_)
        | nested_types!() => {
            return Err(Malformed);
        }
        DataType::Decimal { scale, .. } => decimal::parse(text, scale)?,
        DataType::Date => parse_datetime(text).ok_or(Malformed)?.days.into(),
        DataType::Time => parse_time(text).ok_or(Malformed)?.into(),
        DataType::Timestamp => {
            parse_datetime(text).ok_or(Malformed)?.local_micros().ok_or(Overflow)?.into()
        }
        DataType::TimestampTz => {
            parse_datetime(text).ok_or(Malformed)?.utc_micros().ok_or(Overflow)?.into()
        }
        DataType::TimestampNs => parse_nanos(text).ok_or(Malformed)?,
        DataType::Interval => parse_interval(text)?.pack(),
        DataType::Uuid => parse_uuid(text).ok_or(Malformed)?,
        integer_types!() => text.parse::<i128>().map_err(|error| match error.kind() {
            IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => Overflow,
            _ => Malformed,
        })?,
    };
    match data_type.int_range() {
        Some((min, max)) if (min..=max).contains(&value) => Ok(Value::Int(value)),
        _ => Err(Overflow),
    }
}

fn checked_float(text: &str, value: Option<f64>) -> Result<Value, ParseError> {
    match value.ok_or(Malformed)? {
        value if value.is_infinite() && text.bytes().any(|b| b.is_ascii_digit()) => Err(Overflow),
        value => Ok(Value::Float(value)),
    }
}

fn parse_boolean(text: &str) -> Option<bool> {
    let among = |words: [&str; 6]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    if among(["true", "t", "yes", "y", "on", "1"]) {
        return Some(true);
    }
    among(["false", "f", "no", "n", "off", "0"]).then_some(false)
}

fn hex_byte(pair: &[u8]) -> Option<u8> {
    let [high, low] = *pair else { return None };
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

/// Either `\x` and then only pairs of hex digits, or bytes among which `\xHH` is an escape.
fn parse_blob(mut text: &[u8]) -> Option<std::sync::Arc<[u8]>> {
    if let Some(hex) = text.strip_prefix(b"\\x")
        && let Some(bytes) = hex.chunks(2).map(hex_byte).collect()
    {
        return Some(bytes);
    }
    let mut bytes = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return Some(bytes.into()),
            [b'\\', b'x', high, low, rest @ ..] => (hex_byte(&[*high, *low])?, rest),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

fn parse_uuid(text: &str) -> Option<i128> {
    let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    let (mut bits, mut digits, mut is_hex) = (0i128, 0usize, true);
    for byte in text.bytes().filter(|byte| *byte != b'-') {
        // Digits and letters come in no order, so a branch between them would be mispredicted.
        is_hex &= (byte.wrapping_sub(b'0') < 10) | ((byte | 0x20).wrapping_sub(b'a') < 6);
        bits = bits << 4 | i128::from((byte & 15) + 9 * (byte >> 6));
        digits += 1;
    }
    (is_hex && digits == 32).then_some(bits ^ i128::MIN)
}
