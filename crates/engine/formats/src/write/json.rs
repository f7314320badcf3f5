//! Rows and values as JSON.

use std::fmt::Write;

use arrow_array::RecordBatch;
use fuselane_types::arrow::datum_at;
use fuselane_types::text::{value_to_string, write_value};
use fuselane_types::{DataType, Datum, Field, Result};

use crate::options::Options;

pub struct JsonEncoder {
    /// One array of objects, and not one object a line.
    pub as_array: bool,
}

impl JsonEncoder {
    /// `style` is the extension, or the name of the format.
    pub fn new(style: &str, options: &mut Options) -> Result<Self> {
        Ok(Self { as_array: options.flag(&["array"])?.unwrap_or(style == "array") })
    }

    pub fn encode(&self, batch: &RecordBatch, fields: &[Field]) -> String {
        let keys = fields.iter().enumerate().map(|(index, field)| {
            let mut key = String::from(if index == 0 { '{' } else { ',' });
            write_string(&mut key, &field.name);
            key + ":"
        });
        let keys: Vec<String> = keys.collect();
        let mut out = String::new();
        for row in 0..batch.num_rows() {
            if self.as_array && row > 0 {
                out.push_str(",\n");
            }
            for ((array, field), key) in batch.columns().iter().zip(fields).zip(&keys) {
                out.push_str(key);
                write_json(&mut out, datum_at(array, field.data_type, row), field.data_type);
            }
            out.push_str(if self.as_array { "}" } else { "}\n" });
        }
        out
    }
}

/// JSON has no NaN or infinity, so they become strings, as dates do.
pub fn write_json(out: &mut String, value: Datum<'_>, data_type: DataType) {
    match value {
        Datum::Null => out.push_str("null"),
        Datum::Float(float) if !float.is_finite() => {
            write_string(out, &value_to_string(value, data_type))
        }
        Datum::Bytes(json) if data_type == DataType::Json => {
            let mut compact = Vec::new();
            fuselane_types::json::write_compact(&mut compact, json);
            out.push_str(&String::from_utf8_lossy(&compact))
        }
        Datum::Bytes(text) if data_type == DataType::Text => {
            write_string(out, &String::from_utf8_lossy(text))
        }
        _ if data_type.is_numeric() || data_type == DataType::Boolean => {
            write_value(out, value, data_type)
        }
        _ => write_string(out, &value_to_string(value, data_type)),
    }
}

pub fn write_string(out: &mut String, text: &str) {
    out.push('"');
    for character in text.chars() {
        match character {
            '"' => out.push_str("\\\""),
            '\\' => out.push_str("\\\\"),
            '\n' => out.push_str("\\n"),
            '\r' => out.push_str("\\r"),
            '\t' => out.push_str("\\t"),
            ..' ' => {
                let _ = write!(out, "\\u{:04x}", u32::from(character));
            }
            _ => out.push(character),
        }
    }
    out.push('"');
}
