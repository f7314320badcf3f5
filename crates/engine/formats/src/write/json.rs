//! Rows as JSON.

use arrow_array::RecordBatch;
use fuselane_types::arrow::datum_at;
use fuselane_types::json::{write_json_cell, write_string};
use fuselane_types::{Field, Result};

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
            let mut key = vec![if index == 0 { b'{' } else { b',' }];
            write_string(&mut key, field.name.as_bytes());
            [key, vec![b':']].concat()
        });
        let (keys, mut out): (Vec<_>, _) = (keys.collect(), Vec::new());
        for row in 0..batch.num_rows() {
            if self.as_array && row > 0 {
                out.extend_from_slice(b",\n");
            }
            for ((array, field), key) in batch.columns().iter().zip(fields).zip(&keys) {
                out.extend_from_slice(key);
                write_json_cell(&mut out, datum_at(array, field.data_type, row), field.data_type);
            }
            out.extend_from_slice(if self.as_array { b"}" } else { b"}\n" });
        }
        String::from_utf8(out)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
    }
}
