//! Writing values.

use std::fmt::{self, Write};

use super::digits::{hex_digits, push_ascii, two_digits, write_exact};
use super::nested::write_nested;
use crate::calendar::{MICROS_PER_SECOND, civil_from_days, split_timestamp};
use crate::zone::{offset_text, session_zone};
use crate::{DataType, Datum, Interval, byte_types, number_types};

const HEX: &[u8; 16] = b"0123456789abcdef";

/// Appends the value as a cast to text gives it. NULL is written as `NULL`.
#[inline]
pub fn write_value(out: &mut String, value: Datum<'_>, data_type: DataType) {
    // Writing to a string cannot fail.
    let _ = match value {
        Datum::Null => out.write_str("NULL"),
        Datum::Bool(value) => out.write_str(if value { "true" } else { "false" }),
        Datum::Int(value) => write_int(out, value, data_type),
        Datum::Float(value) if value.is_nan() => out.write_str("NaN"),
        Datum::Float(f64::INFINITY) => out.write_str("Infinity"),
        Datum::Float(f64::NEG_INFINITY) => out.write_str("-Infinity"),
        Datum::Float(value) if data_type == DataType::Real => write_float(out, value as f32),
        Datum::Float(value) => write_float(out, value),
        Datum::Bytes(bytes) if data_type.is_nested() => return write_nested(out, bytes, data_type),
        Datum::Bytes(bytes) if data_type == DataType::Blob => write_blob(out, bytes),
        Datum::Bytes(bytes) if data_type == DataType::Geometry => {
            match fuselane_geo::Geometry::from_wkb(bytes) {
                Ok(geometry) => write!(out, "{geometry}"),
                Err(_) => write_blob(out, bytes),
            }
        }
        Datum::Bytes(bytes) => out.write_str(&String::from_utf8_lossy(bytes)),
    };
}

pub fn value_to_string(value: Datum<'_>, data_type: DataType) -> String {
    let mut text = String::with_capacity(48);
    write_value(&mut text, value, data_type);
    text
}

/// A user's text for an error message: in quotes, and cut short when it is long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("'{}…'", &text[..end]),
        None => format!("'{text}'"),
    }
}

fn write_int(out: &mut String, value: i128, data_type: DataType) -> fmt::Result {
    match data_type {
        _ if data_type.is_infinite(value) => out.write_str(crate::infinity::infinity_text(value)),
        DataType::Decimal { scale: scale @ 1.., .. } => {
            write_exact(out, value, scale.into());
            Ok(())
        }
        DataType::Enum(labels) => out.write_str(labels.label(value)),
        DataType::Date => write_date(out, value as i64),
        DataType::Time => write_time(out, value as u64),
        DataType::TimestampTz if let Some(zone) = session_zone() => {
            let offset = zone.at_instant(value as i64).offset;
            write_int(out, (value as i64).saturating_add(offset).into(), DataType::Timestamp)?;
            out.write_str(&offset_text(offset))
        }
        DataType::Timestamp | DataType::TimestampTz => {
            let (days, micros) = split_timestamp(value as i64);
            write_date(out, days)?;
            out.push(' ');
            write_time(out, micros as u64)?;
            out.write_str(if data_type == DataType::TimestampTz { "+00" } else { "" })
        }
        DataType::TimestampNs => {
            write_int(out, value.div_euclid(1_000_000_000) * 1_000_000, DataType::Timestamp)?;
            let fraction = format!(".{:09}", value.rem_euclid(1_000_000_000));
            out.write_str(fraction.trim_end_matches('0').trim_end_matches('.'))
        }
        DataType::Interval => write_interval(out, Interval::unpack(value)),
        DataType::Uuid => {
            let [a, b, c, d] =
                [96, 64, 32, 0].map(|low| hex_digits(((value ^ i128::MIN) >> low) as u32));
            let dashed = |[a, b, c, d, e, f, g, h]: [u8; 8]| [b'-', a, b, c, d, b'-', e, f, g, h];
            push_ascii(out, a);
            push_ascii(out, dashed(b));
            push_ascii(out, dashed(c));
            push_ascii(out, d);
            Ok(())
        }
        number_types!() | byte_types!() | DataType::Null | DataType::Boolean => {
            write_exact(out, value, 0);
            Ok(())
        }
    }
}

/// As [`write_value`], for a finite float.
pub(crate) fn append_float(out: &mut Vec<u8>, value: f64, data_type: DataType) {
    struct Appending<'a>(&'a mut Vec<u8>);
    impl Write for Appending<'_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.extend_from_slice(text.as_bytes());
            Ok(())
        }
    }
    let _ = match data_type == DataType::Real {
        true => write_float(&mut Appending(out), value as f32),
        false => write_float(&mut Appending(out), value),
    };
}

/// The shortest digits that read back as the same number, which is finite.
fn write_float<F: zmij::Float + Into<f64>>(out: &mut impl Write, value: F) -> fmt::Result {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format_finite(value);
    if value.into() == 0.0 || (1e-3..1e6).contains(&value.into().abs()) {
        return out.write_str(text);
    }
    // The library has rules of its own for when and how to write an exponent.
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if exponent == "0" && whole != "0" && whole != "-0" && value.into().abs() < 1e16 {
        return out.write_str(text);
    }
    let all = [whole.trim_start_matches('-'), fraction].concat();
    let (digits, exponent) = (all.trim_matches('0'), exponent.parse().unwrap_or(0));
    let power = all.trim_start_matches('0').len() as i32 - fraction.len() as i32 + exponent - 1;
    out.write_str(if value.into() < 0.0 { "-" } else { "" })?;
    match (power, digits.split_at(1)) {
        (-4..0, _) => write!(out, "0.{digits:0>0$}", digits.len() + (-power - 1) as usize),
        (0..16, _) => {
            let (whole, fraction) = digits.split_at(digits.len().min(power as usize + 1));
            write!(out, "{whole:0<0$}.{fraction:0<1}", power as usize + 1)
        }
        (_, (first, "")) => write!(out, "{first}e{power:+03}"),
        (_, (first, rest)) => write!(out, "{first}.{rest}e{power:+03}"),
    }
}

fn write_blob(out: &mut String, bytes: &[u8]) -> fmt::Result {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'\\' | b'\'' | b'"');
    // One escape with only hex digits after it would read back as PostgreSQL's hex form.
    let ambiguous = matches!(bytes, [first, rest @ ..]
        if !is_plain(first) && rest.len() % 2 == 0 && rest.iter().all(u8::is_ascii_hexdigit));
    if bytes.iter().fold(true, |all, byte| all & is_plain(byte)) {
        return out.write_str(str::from_utf8(bytes).unwrap_or_default());
    }
    for byte in bytes {
        if is_plain(byte) && !ambiguous {
            out.push(char::from(*byte));
        } else {
            let digit = |half: u8| HEX[usize::from(half)].to_ascii_uppercase();
            push_ascii(out, [b'\\', b'x', digit(byte >> 4), digit(byte & 15)]);
        }
    }
    Ok(())
}

fn write_date(out: &mut String, days: i64) -> fmt::Result {
    match civil_from_days(days) {
        (year @ 1..=9999, month, day) => {
            let [[a, b], [c, d], [e, f], [g, h]] =
                [year as u32 / 100, year as u32 % 100, month, day].map(two_digits);
            push_ascii(out, [a, b, c, d, b'-', e, f, b'-', g, h]);
            Ok(())
        }
        (year @ 1.., month, day) => write!(out, "{year:04}-{month:02}-{day:02}"),
        (year, month, day) => write!(out, "{:04}-{month:02}-{day:02} (BC)", 1 - year),
    }
}

fn write_time(out: &mut String, micros: u64) -> fmt::Result {
    let (seconds, fraction) =
        (micros / MICROS_PER_SECOND as u64, micros % MICROS_PER_SECOND as u64);
    let (hours, rest) = (seconds / 3600, (seconds % 3600) as u32);
    if hours >= 100 {
        write_exact(out, (hours / 100).into(), 0);
    }
    let [[a, b], [c, d], [e, f]] = [(hours % 100) as u32, rest / 60, rest % 60].map(two_digits);
    push_ascii(out, [a, b, b':', c, d, b':', e, f]);
    if fraction != 0 {
        let fraction = fraction as u32;
        let [[a, b], [c, d], [e, f]] =
            [fraction / 10_000, fraction / 100 % 100, fraction % 100].map(two_digits);
        push_ascii(out, [b'.', a, b, c, d, e, f]);
        let zeros =
            (u64::from_le_bytes([0, 0, a, b, c, d, e, f]) ^ 0x3030_3030_3030_0000).leading_zeros();
        out.truncate(out.len() - zeros as usize / 8);
    }
    Ok(())
}

fn write_interval(out: &mut String, interval: Interval) -> fmt::Result {
    let Interval { months, days, micros } = interval;
    let mut separator = "";
    for (count, unit) in [(months / 12, "year"), (months % 12, "month"), (days, "day")] {
        if count != 0 {
            let plural = if count.unsigned_abs() == 1 { "" } else { "s" };
            out.push_str(separator);
            write_exact(out, count.into(), 0);
            out.extend([" ", unit, plural]);
            separator = " ";
        }
    }
    if micros != 0 || separator.is_empty() {
        out.extend([separator, if micros < 0 { "-" } else { "" }]);
        write_time(out, micros.unsigned_abs())?;
    }
    Ok(())
}
