//! Writes rows straight into the output, because a message object for each would cost more than its
//! values. Those are spelled a column at a time, and then copied into their rows.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use bytes::{BufMut, BytesMut};
use fuselane_types::arrow::column_of;
use fuselane_types::arrow::nested::exported_value;
use fuselane_types::column::Values;
use fuselane_types::text::write_exact;
use fuselane_types::{Arena, DataType, Datum, Field};

use super::{Formats, binary, column_count, sent_length, text};
use crate::errors::Result;
use crate::socket::Socket;

/// So many values are spelled at once, which then stay in the cache.
const VALUES_AT_ONCE: usize = 4096;
/// A value up to this long is copied by moving this many bytes.
const SHORT: usize = 32;

pub struct RowWriter {
    columns: Vec<(DataType, bool)>,
    count: i16,
    /// The values of some rows, column after column, and where each starts.
    bytes: BytesMut,
    starts: Vec<usize>,
    is_null: Vec<bool>,
    text: String,
}

impl RowWriter {
    pub fn new(fields: &[Field], formats: &Formats) -> Result<Self> {
        formats.check_count(fields.len())?;
        let columns =
            fields.iter().enumerate().map(|(at, field)| (field.data_type, formats.is_binary(at)));
        let (bytes, starts, is_null, text) = Default::default();
        Ok(Self {
            columns: columns.collect(),
            count: column_count(fields.len())?,
            bytes,
            starts,
            is_null,
            text,
        })
    }

    pub fn data_rows(&mut self, batch: &RecordBatch, socket: &mut Socket) -> Result<()> {
        self.messages(b'D', &mut &[][..], batch, socket)
    }

    /// A row of binary `COPY` has the same fields. The first message takes `before`.
    pub fn messages(
        &mut self,
        tag: u8,
        before: &mut &[u8],
        batch: &RecordBatch,
        socket: &mut Socket,
    ) -> Result<()> {
        let each = (VALUES_AT_ONCE / self.columns.len().max(1)).max(64);
        for first in (0..batch.num_rows()).step_by(each) {
            let rows = first..batch.num_rows().min(first + each);
            self.spell(batch, rows.clone())?;
            let start = socket.output.len();
            self.write(tag, before, rows.len(), &mut socket.output)
                .inspect_err(|_| socket.output.truncate(start))?;
            socket.flush_if_full()?;
        }
        Ok(())
    }

    fn spell(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        self.bytes.clear();
        self.is_null.clear();
        self.starts.clear();
        self.starts.push(0);
        let scratch = Arena::new();
        for (at, array) in batch.columns().iter().enumerate() {
            let own = (rows.len() < array.len()).then(|| array.slice(rows.start, rows.len()));
            let array = own.as_ref().unwrap_or(array);
            match array.logical_nulls() {
                Some(valid) => self.is_null.extend(valid.iter().map(|is_valid| !is_valid)),
                None => self.is_null.resize(self.is_null.len() + rows.len(), false),
            }
            self.spell_column(array, self.columns[at], &scratch)?;
        }
        self.bytes.put_bytes(0, SHORT);
        Ok(())
    }

    /// What a NULL's place gets is not sent.
    fn spell_column(
        &mut self,
        array: &ArrayRef,
        (of, is_binary): (DataType, bool),
        scratch: &Arena,
    ) -> Result<()> {
        let (base, text) = (self.bytes.len(), &mut self.text);
        if let Some(texts) = array.as_string_opt::<i32>().filter(|_| of.is_text()) {
            let (ends, first) = (&texts.value_offsets()[1..], texts.value_offsets()[0] as usize);
            self.bytes.put_slice(&texts.value_data()[first..ends[ends.len() - 1] as usize]);
            self.starts.extend(ends.iter().map(|end| base + *end as usize - first));
            return Ok(());
        }
        let column = (!of.is_nested()).then(|| column_of(array, of, scratch));
        if let Some(column) = column.filter(|_| !is_binary && of != DataType::TimestampNs)
            && let Values::Int(all) = column.values
        {
            text.clear();
            let (is_exact, scale) = (of.is_exact(), of.scale().into());
            self.starts.extend(all.iter().enumerate().map(|(row, int)| {
                if is_exact {
                    write_exact(text, (*int).into(), scale);
                } else if !column.is_null(row) {
                    text::append(text, Datum::Int((*int).into()), of);
                }
                base + text.len()
            }));
            self.bytes.put_slice(text.as_bytes());
            return Ok(());
        }
        for row in 0..array.len() {
            let nested = column.is_none().then(|| exported_value(array, of, row)).transpose()?;
            match nested.as_ref().map(|it| it.as_datum()).or(column.map(|it| it.get(row))) {
                None | Some(Datum::Null) => {}
                Some(value) if is_binary => binary::write(&mut self.bytes, value, of)?,
                Some(value) => text::write(&mut self.bytes, value, of),
            }
            self.starts.push(self.bytes.len());
        }
        Ok(())
    }

    fn write(&self, tag: u8, before: &mut &[u8], rows: usize, out: &mut BytesMut) -> Result<()> {
        let mut end = out.len();
        out.put_bytes(0, before.len() + self.bytes.len() + rows * (7 + 4 * self.columns.len()));
        let (all, bytes) = (&mut out[..], &self.bytes[..]);
        for row in 0..rows {
            let start = end;
            end += 5;
            if !before.is_empty() {
                all[end..][..before.len()].copy_from_slice(before);
                end += std::mem::take(before).len();
            }
            all[end..][..2].copy_from_slice(&self.count.to_be_bytes());
            end += 2;
            for at in (0..self.columns.len()).map(|column| column * rows + row) {
                let (from, is_null) = (self.starts[at], self.is_null[at]);
                let length = if is_null { 0 } else { self.starts[at + 1] - from };
                let sent = if is_null { -1 } else { length as i32 };
                all[end..][..4].copy_from_slice(&sent.to_be_bytes());
                match length {
                    ..=SHORT => all[end + 4..][..SHORT].copy_from_slice(&bytes[from..][..SHORT]),
                    _ => all[end + 4..][..length].copy_from_slice(&bytes[from..][..length]),
                }
                end += 4 + length;
            }
            all[start] = tag;
            all[start + 1..][..4].copy_from_slice(&sent_length(end - start - 1)?);
        }
        out.truncate(end);
        Ok(())
    }
}
