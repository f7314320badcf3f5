//! CSV, JSON and JSON Lines, which are written as the rows arrive.

use std::collections::HashSet;
use std::io::{self, Write};

use fuselane::Column;
use fuselane::arrow_array::RecordBatch;

use super::error::PrintError;
use super::style::{Format, Style};

pub fn print(
    columns: &[Column],
    batches: impl Iterator<Item = fuselane::Result<RecordBatch>>,
    style: &Style,
    out: &mut impl Write,
) -> Result<(), PrintError> {
    if style.format == Format::Csv && !style.no_header {
        for (index, column) in columns.iter().enumerate() {
            out.write_all(if index == 0 { b"" } else { b"," })?;
            write_csv_field(column.name(), "", out)?;
        }
        out.write_all(b"\n")?;
    }
    let keys = json_keys(columns);
    let mut row_writer = RowWriter { columns, text: String::new(), out };
    let mut is_first = true;
    for batch in batches {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            if style.format == Format::Json {
                row_writer.out.write_all(if is_first { b"[" } else { b",\n " })?;
            }
            match style.format {
                Format::Csv => row_writer.csv(&batch, row, style.null_text())?,
                _ => row_writer.json(&batch, row, &keys)?,
            }
            if style.format != Format::Json {
                row_writer.out.write_all(b"\n")?;
            }
            is_first = false;
        }
        row_writer.out.flush()?;
    }
    if style.format == Format::Json {
        out.write_all(if is_first { b"[]\n" } else { b"]\n" })?;
    }
    Ok(())
}

struct RowWriter<'a, W> {
    columns: &'a [Column],
    text: String,
    out: &'a mut W,
}

impl<W: Write> RowWriter<'_, W> {
    fn csv(&mut self, batch: &RecordBatch, row: usize, null: &str) -> io::Result<()> {
        for (index, (column, array)) in self.columns.iter().zip(batch.columns()).enumerate() {
            if index > 0 {
                self.out.write_all(b",")?;
            }
            self.text.clear();
            match column.write_text(array, row, &mut self.text) {
                true => write_csv_field(&self.text, null, self.out)?,
                false => self.out.write_all(null.as_bytes())?,
            }
        }
        Ok(())
    }

    fn json(&mut self, batch: &RecordBatch, row: usize, keys: &[String]) -> io::Result<()> {
        let mut line = Vec::new();
        for ((column, array), key) in self.columns.iter().zip(batch.columns()).zip(keys) {
            line.extend_from_slice(key.as_bytes());
            column.write_json(array, row, &mut line);
        }
        self.out.write_all(&line)?;
        self.out.write_all(b"}")
    }
}

/// Quotes also tell a text from the NULL that is spelt the same.
fn write_csv_field(text: &str, null: &str, out: &mut impl Write) -> io::Result<()> {
    let is_special = |byte| matches!(byte, b',' | b'"' | b'\n' | b'\r');
    if text.is_empty() || text == null || text.bytes().any(is_special) {
        write!(out, "\"{}\"", text.replace('"', "\"\""))
    } else {
        out.write_all(text.as_bytes())
    }
}

/// What precedes each value. A repeated name gets a number, since parsers keep only one.
fn json_keys(columns: &[Column]) -> Vec<String> {
    let names: HashSet<&str> = columns.iter().map(Column::name).collect();
    let mut used = HashSet::new();
    let key = |(index, column): (usize, &Column)| {
        let (mut name, mut number) = (column.name().to_owned(), 0);
        while (number > 0 && names.contains(name.as_str())) || !used.insert(name.clone()) {
            number += 1;
            name = format!("{}_{number}", column.name());
        }
        format!("{}{}:", if index == 0 { '{' } else { ',' }, serde_json::Value::from(name))
    };
    columns.iter().enumerate().map(key).collect()
}
