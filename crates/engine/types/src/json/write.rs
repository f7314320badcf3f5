//! Values as JSON text. What is written is UTF-8, as long as the values' own text is.

use super::scanner::plain_length;
use crate::nested::{List, Struct};
use crate::text::{append_exact, append_float, value_to_string};
use crate::{DataType, Datum};

/// JSON has no NaN or infinity, so they become strings, as dates do. A decimal loses the zeros at its
/// end but one, so that a number from a JSON file does not show the scale of its column.
#[inline]
pub fn write_json(out: &mut Vec<u8>, value: Datum<'_>, data_type: DataType) {
    write_json_cell(out, value, data_type);
    if data_type.scale() > 1 {
        while matches!(out[..], [.., b'0'..=b'9', b'0']) {
            out.pop();
        }
    }
}

/// As [`write_json`], for a column of a result, where a decimal shows all its digits.
#[inline]
pub fn write_json_cell(out: &mut Vec<u8>, value: Datum<'_>, data_type: DataType) {
    match value {
        Datum::Null => out.extend_from_slice(b"null"),
        Datum::Bool(truth) => out.extend_from_slice(if truth { b"true" } else { b"false" }),
        Datum::Bytes(text) if data_type == DataType::Text => write_string(out, text),
        Datum::Bytes(json) if data_type == DataType::Json => write_compact(out, json),
        Datum::Bytes(bytes) if data_type.is_nested() => write_nested(out, bytes, data_type),
        Datum::Int(digits) if data_type.is_numeric() => {
            append_exact(out, digits, data_type.scale().into())
        }
        Datum::Float(float) if float.is_finite() => append_float(out, float, data_type),
        _ => write_string(out, value_to_string(value, data_type).as_bytes()),
    }
}

/// A member's key, which is the text of any value, and its colon.
pub fn write_key(out: &mut Vec<u8>, key: Datum<'_>, data_type: DataType) {
    match key {
        Datum::Bytes(text) if data_type.is_text() => write_string(out, text),
        _ => write_string(out, value_to_string(key, data_type).as_bytes()),
    }
    out.push(b':');
}

fn write_each<T>(
    out: &mut Vec<u8>,
    [open, close]: [u8; 2],
    parts: impl Iterator<Item = T>,
    write: impl Fn(&mut Vec<u8>, T),
) {
    out.push(open);
    for (position, part) in parts.enumerate() {
        out.extend((position > 0).then_some(b','));
        write(out, part);
    }
    out.push(close);
}

/// A row without names is an array.
fn write_nested(out: &mut Vec<u8>, bytes: &[u8], data_type: DataType) {
    if let Some(of) = data_type.struct_type() {
        let brackets = if of.is_unnamed() { *b"[]" } else { *b"{}" };
        let fields = of.fields().iter().zip(Struct::new(bytes, of).iter());
        return write_each(out, brackets, fields, |out, (field, value)| {
            if !of.is_unnamed() {
                write_key(out, Datum::Bytes(field.name.as_bytes()), DataType::Text);
            }
            write_json(out, value, field.data_type);
        });
    }
    let list = List::new(bytes, data_type.element().unwrap_or(DataType::Null));
    match data_type.map_types() {
        None => {
            write_each(out, *b"[]", list.iter(), |out, item| write_json(out, item, list.element))
        }
        Some((keys, values)) => write_each(out, *b"{}", list.entries(), |out, (key, value)| {
            write_key(out, key, keys);
            write_json(out, value, values);
        }),
    }
}

pub fn write_string(out: &mut Vec<u8>, mut text: &[u8]) {
    out.push(b'"');
    while let at = plain_length(text)
        && at < text.len()
    {
        out.extend_from_slice(&text[..at]);
        match text[at] {
            byte @ (b'"' | b'\\') => out.extend([b'\\', byte]),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            8 => out.extend(b"\\b"),
            12 => out.extend(b"\\f"),
            byte => out.extend(format!("\\u{byte:04x}").bytes()),
        }
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
    out.push(b'"');
}

/// Copies JSON text without the white space between its tokens.
pub fn write_compact(out: &mut Vec<u8>, json: &[u8]) {
    let (mut in_string, mut escaped) = (false, false);
    out.extend(json.iter().copied().filter(|&byte| {
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        in_string || byte > b' '
    }));
}
