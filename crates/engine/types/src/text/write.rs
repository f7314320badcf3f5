//! Writing values.

use std::fmt::{self, Write};

use super::nested::write_nested;
use crate::calendar::{MICROS_PER_SECOND, civil_from_days, split_timestamp};
use crate::decimal::POWERS_OF_TEN;
use crate::zone::{offset_text, session_zone};
use crate::{DataType, Datum, Interval, byte_types, number_types};

/// Appends the value as a cast to text gives it. NULL is written as `NULL`.
pub fn write_value(out: &mut String, value: Datum<'_>, data_type: DataType) {
    // Writing to a string cannot fail.
    let _ = match value {
        Datum::Null => out.write_str("NULL"),
        Datum::Bool(value) => write!(out, "{value}"),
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
    let mut text = String::new();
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
        DataType::Decimal { scale: scale @ 1.., .. } => {
            let width = usize::from(scale);
            let (size, unit) = (value.unsigned_abs(), POWERS_OF_TEN[width] as u128);
            let sign = if value < 0 { "-" } else { "" };
            write!(out, "{sign}{}.{:0width$}", size / unit, size % unit)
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
            let hex = format!("{:032x}", value ^ i128::MIN);
            write!(
                out,
                "{}-{}-{}-{}-{}",
                &hex[..8],
                &hex[8..12],
                &hex[12..16],
                &hex[16..20],
                &hex[20..]
            )
        }
        number_types!() | byte_types!() | DataType::Null | DataType::Boolean => {
            write!(out, "{value}")
        }
    }
}

/// The shortest digits that read back as the same number.
fn write_float<F: fmt::Debug>(out: &mut String, value: F) -> fmt::Result {
    let start = out.len();
    write!(out, "{value:?}")?;
    let Some(at) = out[start..].find('e').map(|at| start + at + 1) else { return Ok(()) };
    let exponent: i32 = out[at..].parse().map_err(|_| fmt::Error)?;
    out.truncate(at);
    write!(out, "{exponent:+03}")
}

fn write_blob(out: &mut String, bytes: &[u8]) -> fmt::Result {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') && !b"\\'\"".contains(byte);
    // One escape with only hex digits after it would read back as PostgreSQL's hex form.
    let ambiguous = matches!(bytes, [first, rest @ ..]
        if !is_plain(first) && rest.len() % 2 == 0 && rest.iter().all(u8::is_ascii_hexdigit));
    for byte in bytes {
        if is_plain(byte) && !ambiguous {
            out.push(char::from(*byte));
        } else {
            write!(out, "\\x{byte:02X}")?;
        }
    }
    Ok(())
}

fn write_date(out: &mut String, days: i64) -> fmt::Result {
    match civil_from_days(days) {
        (year @ 1.., month, day) => write!(out, "{year:04}-{month:02}-{day:02}"),
        (year, month, day) => write!(out, "{:04}-{month:02}-{day:02} (BC)", 1 - year),
    }
}

fn write_time(out: &mut String, micros: u64) -> fmt::Result {
    let (seconds, fraction) =
        (micros / MICROS_PER_SECOND as u64, micros % MICROS_PER_SECOND as u64);
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    if fraction != 0 {
        write!(out, ".{fraction:06}")?;
        out.truncate(out.trim_end_matches('0').len());
    }
    Ok(())
}

fn write_interval(out: &mut String, interval: Interval) -> fmt::Result {
    let Interval { months, days, micros } = interval;
    let mut separator = "";
    for (count, unit) in [(months / 12, "year"), (months % 12, "month"), (days, "day")] {
        if count != 0 {
            let plural = if count.unsigned_abs() == 1 { "" } else { "s" };
            write!(out, "{separator}{count} {unit}{plural}")?;
            separator = " ";
        }
    }
    if micros != 0 || separator.is_empty() {
        write!(out, "{separator}{}", if micros < 0 { "-" } else { "" })?;
        write_time(out, micros.unsigned_abs())?;
    }
    Ok(())
}
