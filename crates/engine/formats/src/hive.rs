//! Hive partitions: folders named `key=value`, which give columns to the files below them.

use std::collections::HashMap;

use fuselane_types::text::{SpelledDate, iso_date, parse_value, recognise_time};
use fuselane_types::{DataType, Error, Field, Result, Value};

/// Hive's and DuckDB's spellings of NULL.
pub const NULL_FOLDERS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

/// Each key with its value for every file. A key that some paths lack is an error if `is_required`,
/// and otherwise no column. The keys for which `is_text` holds stay as they are spelled.
pub fn columns(
    paths: &[String],
    is_required: bool,
    is_text: impl Fn(&str) -> bool,
) -> Result<Vec<(Field, Vec<Value>)>> {
    let files: Vec<_> = paths.iter().map(|path| partitions(path)).collect();
    let (mut columns, mut seen) = (Vec::new(), Vec::new());
    for (path, pairs) in paths.iter().zip(&files).take(if is_required { paths.len() } else { 1 }) {
        for (key, _) in pairs {
            let lower = key.to_lowercase();
            if seen.contains(&lower) {
                continue;
            }
            let texts = files.iter().map(|pairs| {
                let pair = pairs.iter().rfind(|(other, _)| other.to_lowercase() == lower);
                pair.map(|(_, value)| value.as_deref())
            });
            match texts.collect::<Option<Vec<_>>>() {
                Some(texts) => {
                    let found = if is_text(key) { None } else { typed(&texts) };
                    let spelled =
                        || texts.iter().map(|t| t.map_or(Value::Null, Value::text)).collect();
                    let (data_type, values) = found.unwrap_or_else(|| (DataType::Text, spelled()));
                    columns.push((Field { name: key.clone(), data_type }, values));
                }
                None if is_required => {
                    return Err(Error::data(format!(
                        "'{path}' has the partition key {key}, and some other files do not"
                    )));
                }
                None => {}
            }
            seen.push(lower);
        }
    }
    Ok(columns)
}

/// The values in a type other than text, if programs spell that type so and no two folders merge.
fn typed(texts: &[Option<&str>]) -> Option<(DataType, Vec<Value>)> {
    let types = texts.iter().flatten().map(|text| type_of(text));
    let data_type = types.reduce(|a, b| match (a?, b?) {
        (a, b) if a == b => Some(a),
        (a, b) if a.is_integer() && b.is_integer() => Some(DataType::HugeInt),
        (DataType::Date, DataType::Timestamp) | (DataType::Timestamp, DataType::Date) => {
            Some(DataType::Timestamp)
        }
        _ => None,
    })??;
    let mut spellings = HashMap::new();
    let values = texts.iter().map(|text| {
        let Some(text) = *text else { return Some(Value::Null) };
        let value = parse_value(text, data_type).ok()?;
        (*spellings.entry(value.clone()).or_insert(text) == text).then_some(value)
    });
    Some((data_type, values.collect::<Option<_>>()?))
}

fn type_of(text: &str) -> Option<DataType> {
    let bytes = text.as_bytes();
    if let Ok(number) = text.parse::<i128>() {
        // Months, days and hours are padded to two digits. Longer padding marks a code.
        let is_plain = number.to_string() == text || matches!(bytes, [b'0', _]);
        let data_type =
            if i64::try_from(number).is_ok() { DataType::BigInt } else { DataType::HugeInt };
        return is_plain.then_some(data_type);
    }
    if crate::text::profile::boolean(bytes).is_some() {
        return Some(DataType::Boolean);
    }
    if recognise_time(bytes).is_some() {
        return Some(DataType::Time);
    }
    iso_date(bytes.get(..10)?)?;
    let spelled = SpelledDate::recognise(bytes)?;
    Some(match (spelled.micros, spelled.offset_seconds) {
        (None, _) => DataType::Date,
        (_, None) => DataType::Timestamp,
        _ => DataType::TimestampTz,
    })
}

/// The `key=value` folders above a file. NULL gives `None`.
fn partitions(path: &str) -> Vec<(String, Option<String>)> {
    let folders = path.rsplit_once('/').map_or("", |(folders, _)| folders);
    let pairs = folders.split('/').filter_map(|folder| folder.split_once('='));
    let pairs = pairs.filter(|(key, _)| !key.is_empty()).map(|(key, value)| {
        let is_null = NULL_FOLDERS.contains(&value);
        (percent_decoded(key), (!is_null).then(|| percent_decoded(value)))
    });
    pairs.collect()
}

fn percent_decoded(text: &str) -> String {
    let mut bytes = Vec::with_capacity(text.len());
    let mut at = 0;
    while let Some(&byte) = text.as_bytes().get(at) {
        let digits = text.get(at + 1..at + 3).filter(|hex| byte == b'%' && !hex.starts_with('+'));
        let escaped = digits.and_then(|hex| u8::from_str_radix(hex, 16).ok());
        bytes.push(escaped.unwrap_or(byte));
        at += if escaped.is_some() { 3 } else { 1 };
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}
