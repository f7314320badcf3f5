//! The text format, which is ours except where PostgreSQL spells a value in another way.

use std::cell::RefCell;

use bytes::{BufMut, BytesMut};
use fuselane_types::json::write_json;
use fuselane_types::nested::List;
use fuselane_types::postgres;
use fuselane_types::text::{parse_value, write_value};
use fuselane_types::{DataType, Datum, Value};

use super::{list_of, numeric};
use crate::errors::{Failure, Result};

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

thread_local! {
    static SCRATCH: RefCell<String> = RefCell::default();
}

/// The value is not NULL.
#[inline]
pub fn write(out: &mut BytesMut, value: Datum<'_>, of: DataType) {
    match value {
        Datum::Bool(truth) => out.put_u8(if truth { b't' } else { b'f' }),
        Datum::Float(float) if float.is_nan() => out.put_slice(b"NaN"),
        Datum::Float(float) if float.is_infinite() => {
            out.put_slice(if float < 0.0 { b"-Infinity" } else { b"Infinity" })
        }
        Datum::Bytes(bytes) if of.is_text() => out.put_slice(bytes),
        Datum::Bytes(bytes) if of == DataType::Blob => {
            out.put_slice(b"\\x");
            out.extend(
                bytes.iter().flat_map(|byte| {
                    [byte >> 4, byte & 15].map(|half| HEX_DIGITS[usize::from(half)])
                }),
            );
        }
        Datum::Bytes(bytes) if let Some(element) = postgres::array_element(of) => {
            write_array(out, List::new(bytes, element))
        }
        Datum::Bytes(_) if of.is_nested() => {
            let mut json = Vec::new();
            write_json(&mut json, value, of);
            out.put_slice(&json);
        }
        Datum::Int(nanos) if of == DataType::TimestampNs => {
            write(out, Datum::Int(postgres::nanos_as_micros(nanos)), DataType::Timestamp)
        }
        _ => SCRATCH.with_borrow_mut(|text| {
            text.clear();
            append(text, value, of);
            out.put_slice(text.as_bytes());
        }),
    }
}

/// As `write`, for a finite number, a time or another value that is spelled nearly as ours are.
#[inline]
pub fn append(text: &mut String, value: Datum<'_>, of: DataType) {
    let start = text.len();
    write_value(text, value, of);
    if of.is_float() && text.ends_with(".0") {
        text.truncate(text.len() - 2);
    } else if of == DataType::Interval {
        text.replace_range(start.., &text[start..].replace("month", "mon"));
    } else if matches!(of, DataType::Date | DataType::Timestamp | DataType::TimestampTz)
        && matches!(value, Datum::Int(..0))
        && text[start..].contains('(')
    {
        text.replace_range(start.., &(text[start..].replace(" (BC)", "") + " BC"));
    }
}

fn write_array(out: &mut BytesMut, list: List<'_>) {
    let mut own = BytesMut::new();
    out.put_u8(b'{');
    for (position, element) in list.iter().enumerate() {
        out.put_bytes(b',', position.min(1));
        if element.is_null() {
            out.put_slice(b"NULL");
            continue;
        }
        own.clear();
        write(&mut own, element, list.element);
        let is_special =
            |byte: &u8| b"{},\"\\".contains(byte) || byte.is_ascii_whitespace() || *byte == 0x0B;
        let quotes = usize::from(
            own.is_empty() || own.eq_ignore_ascii_case(b"null") || own.iter().any(is_special),
        );
        out.put_bytes(b'"', quotes);
        for byte in &own {
            out.put_bytes(b'\\', matches!(byte, b'"' | b'\\').into());
            out.put_u8(*byte);
        }
        out.put_bytes(b'"', quotes);
    }
    out.put_u8(b'}');
}

pub fn several_dimensions() -> Failure {
    Failure::new(
        "0A000",
        "an array of several dimensions is not supported as a parameter: send JSON",
    )
}

pub fn read(text: &str, of: DataType) -> Result<(Value, DataType)> {
    let value = match (of, text.strip_prefix("\\x")) {
        (DataType::Decimal { .. }, _) => return numeric::parse(text),
        (DataType::List(element), _) => return read_array(text, *element),
        (DataType::Blob, Some(hex)) => {
            let byte = |pair: &[u8]| {
                u8::from_str_radix(str::from_utf8(pair).ok().filter(|pair| pair.len() == 2)?, 16)
                    .ok()
            };
            let bytes: Option<Vec<u8>> = hex.as_bytes().chunks(2).map(byte).collect();
            Value::Bytes(
                bytes.ok_or_else(|| Failure::new("22P02", "the bytes are not hexadecimal"))?.into(),
            )
        }
        _ => parse_value(text, of)?,
    };
    Ok((value, of))
}

fn read_array(text: &str, of: DataType) -> Result<(Value, DataType)> {
    let malformed = || Failure::new("22P02", "an array is written as in {1,2}");
    let inner = text
        .trim()
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'))
        .ok_or_else(malformed)?;
    let (mut elements, mut element, mut was_quoted, mut is_quoted) =
        (Vec::new(), String::new(), false, false);
    let mut characters = inner.trim().chars().chain((!inner.trim().is_empty()).then_some(','));
    while let Some(character) = characters.next() {
        match character {
            '\\' => element.push(characters.next().ok_or_else(malformed)?),
            '"' => (is_quoted, was_quoted) = (!is_quoted, true),
            _ if is_quoted => element.push(character),
            '{' => return Err(several_dimensions()),
            ',' => {
                let own = if was_quoted { &element } else { element.trim() };
                let is_null = !was_quoted && own.eq_ignore_ascii_case("null");
                elements.push(if is_null { (Value::Null, of) } else { read(own, of)? });
                (element, was_quoted) = (String::new(), false);
            }
            _ if character.is_whitespace() && (was_quoted || element.is_empty()) => {}
            _ => element.push(character),
        }
    }
    if is_quoted || !element.is_empty() { Err(malformed()) } else { list_of(elements, of) }
}
