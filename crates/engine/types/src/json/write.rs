//! Values as JSON text. What is written is UTF-8, as long as the values' own text is.

use crate::text::value_to_string;
use crate::{DataType, Datum};

/// JSON has no NaN or infinity, so they become strings, as dates do.
pub fn write_json(out: &mut Vec<u8>, value: Datum<'_>, data_type: DataType) {
    match value {
        Datum::Null => out.extend_from_slice(b"null"),
        Datum::Bytes(text) if data_type == DataType::Text => write_string(out, text),
        Datum::Bytes(json) if data_type == DataType::Json => write_compact(out, json),
        Datum::Int(int) if data_type.is_integer() => {
            out.extend_from_slice(itoa::Buffer::new().format(int).as_bytes())
        }
        _ => {
            let text = value_to_string(value, data_type);
            let is_finite = !matches!(value, Datum::Float(float) if !float.is_finite());
            if is_finite && data_type.is_numeric() || data_type == DataType::Boolean {
                out.extend_from_slice(text.as_bytes());
            } else {
                write_string(out, text.as_bytes());
            }
        }
    }
}

pub fn write_string(out: &mut Vec<u8>, mut text: &[u8]) {
    out.push(b'"');
    while let Some(at) = text.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..b' ')) {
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
