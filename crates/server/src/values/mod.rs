//! Rows and parameters in PostgreSQL's text and binary formats.

mod binary;
mod numeric;
mod rows;
mod text;

use bytes::{BufMut, BytesMut};
use fuselane_types::postgres::{self, type_modifier, wire_type};
use fuselane_types::{Arena, DataType, Field, Value};
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::data::{FieldDescription, RowDescription};

pub use self::binary::{malformed, take_field};
pub use self::rows::RowWriter;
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

fn sent_length(bytes: usize) -> Result<[u8; 4]> {
    i32::try_from(bytes)
        .map(i32::to_be_bytes)
        .map_err(|_| Failure::new("54000", "a row is over 2 GB"))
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
    let length = sent_length(out.len() - start - 4 + own)?;
    out[start..start + 4].copy_from_slice(&length);
    Ok(())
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
