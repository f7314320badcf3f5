//! Rows and parameters in PostgreSQL's text and binary formats.

mod binary;
mod numeric;
mod text;

use arrow_array::RecordBatch;
use bytes::{BufMut, BytesMut};
use fuselane_types::arrow::datum_at;
use fuselane_types::arrow::nested::exported_value;
use fuselane_types::postgres::{self, type_modifier, wire_type};
use fuselane_types::{Arena, DataType, Field, Value};
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::data::{FieldDescription, RowDescription};

pub use self::binary::{malformed, take_field};
use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};

/// Which values are binary: none, all, or one by one.
#[derive(Default)]
pub struct Formats(Vec<i16>);

impl Formats {
    pub fn new(codes: Vec<i16>) -> Result<Self> {
        match codes.iter().find(|code| !matches!(code, 0 | 1)) {
            Some(code) => Err(Failure::new("22023", format!("there is no format {code}"))),
            None => Ok(Self(codes)),
        }
    }

    pub fn all_binary() -> Self {
        Self(vec![1])
    }

    pub fn check_count(&self, values: usize) -> Result<()> {
        match self.0.len() {
            count if count <= 1 || count == values => Ok(()),
            count => Err(Failure::new(
                PROTOCOL_VIOLATION,
                format!("{count} formats were given for {values} values"),
            )),
        }
    }

    pub fn is_binary(&self, position: usize) -> bool {
        self.0.get(position).or(self.0.first()) == Some(&1)
    }
}

pub fn column_count(columns: usize) -> Result<i16> {
    columns.try_into().map_err(|_| {
        Failure::new("54011", format!("the protocol carries at most {} columns", i16::MAX))
    })
}

pub fn row_description(fields: &[Field], formats: &Formats) -> Result<PgWireBackendMessage> {
    column_count(fields.len())?;
    formats.check_count(fields.len())?;
    let describe = |(position, field): (usize, &Field)| {
        let (of, name) = (wire_type(field.data_type), field.name.replace('\0', ""));
        let (modifier, format) =
            (type_modifier(field.data_type), formats.is_binary(position).into());
        FieldDescription::new(name, 0, 0, of.oid, of.length, modifier, format)
    };
    Ok(PgWireBackendMessage::RowDescription(RowDescription::new(
        fields.iter().enumerate().map(describe).collect(),
    )))
}

/// Writes what `body` writes after its length, to which `own` is added.
#[inline]
pub fn with_length(
    out: &mut BytesMut,
    own: usize,
    body: impl FnOnce(&mut BytesMut) -> Result<()>,
) -> Result<()> {
    let start = out.len();
    out.put_i32(0);
    body(out)?;
    let length = i32::try_from(out.len() - start - 4 + own)
        .map_err(|_| Failure::new("54000", "a row is over 2 GB"))?;
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    Ok(())
}

/// Writes rows straight into the output, because a message object for each would cost more than its values.
pub struct RowWriter {
    columns: Vec<(DataType, bool)>,
    count: i16,
}

impl RowWriter {
    pub fn new(fields: &[Field], formats: &Formats) -> Result<Self> {
        formats.check_count(fields.len())?;
        let columns =
            fields.iter().enumerate().map(|(at, field)| (field.data_type, formats.is_binary(at)));
        Ok(Self { columns: columns.collect(), count: column_count(fields.len())? })
    }

    pub fn data_row(&self, batch: &RecordBatch, row: usize, out: &mut BytesMut) -> Result<()> {
        self.message(b'D', &[], batch, row, out)
    }

    /// A row of binary `COPY` has the same fields.
    pub fn message(
        &self,
        tag: u8,
        before: &[u8],
        batch: &RecordBatch,
        row: usize,
        out: &mut BytesMut,
    ) -> Result<()> {
        let start = out.len();
        out.put_u8(tag);
        let written = with_length(out, 4, |out| {
            out.put_slice(before);
            out.put_i16(self.count);
            self.columns.iter().zip(batch.columns()).try_for_each(|(&(of, is_binary), array)| {
                let nested = of.is_nested().then(|| exported_value(array, of, row)).transpose()?;
                match nested.as_ref().map_or_else(|| datum_at(array, of, row), Value::as_datum) {
                    value if is_binary || value.is_null() => binary::write_field(out, value, of),
                    value => with_length(out, 0, |out| {
                        text::write(out, value, of);
                        Ok(())
                    }),
                }
            })
        });
        written.inspect_err(|_| out.truncate(start))
    }
}

/// A value of the type `declared`, or else of the one that stands for `inferred`.
pub fn read_parameter(
    bytes: Option<&[u8]>,
    is_binary: bool,
    declared: Option<u32>,
    inferred: DataType,
) -> Result<(Value, DataType)> {
    let oid = declared.unwrap_or(wire_type(inferred).oid);
    let sent_as = postgres::data_type(oid).unwrap_or(DataType::Text);
    let (value, of) = match bytes {
        None => (Value::Null, sent_as),
        Some(bytes) if is_binary => binary::read(bytes, oid, sent_as)?,
        Some(bytes) => text::read(utf8(bytes)?, sent_as)?,
    };
    if declared.is_none() && of == DataType::Json && inferred.is_nested() {
        return Ok((converted(&value, of, inferred)?, inferred));
    }
    Ok((value, of))
}

pub fn converted(value: &Value, from: DataType, to: DataType) -> Result<Value> {
    Ok(fuselane_functions::cast(value.as_datum(), from, to, &Arena::new())?.to_value())
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| Failure::new("22021", "the text is not valid UTF-8"))
}

/// Decimals come each with its own digits, so their list gets those that hold them all.
fn list_of(elements: Vec<(Value, DataType)>, mut of: DataType) -> Result<(Value, DataType)> {
    if let DataType::Decimal { .. } = of {
        let present = elements.iter().filter(|(value, _)| !value.is_null());
        of = present
            .map(|(_, own)| Some(*own))
            .reduce(|a, b| fuselane_functions::common_type(a?, b?))
            .flatten()
            .unwrap_or(of);
    }
    let (mut list, mut bytes) = (fuselane_types::nested::ListBuilder::new(of), Vec::new());
    for (value, own) in &elements {
        list.push(converted(value, *own, of)?.as_datum());
    }
    list.finish_into(&mut bytes)?;
    Ok((Value::Bytes(bytes.into()), DataType::list(of)?))
}
