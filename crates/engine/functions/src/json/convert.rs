//! SQL values to and from JSON.

use fuselane_types::json::{Kind, Token, write_json};
use fuselane_types::{Arena, DataType, Datum, Result};

use crate::cast::cast;

pub(crate) fn to_json<'a>(value: Datum<'_>, from: DataType, arena: &'a Arena) -> Result<&'a [u8]> {
    let mut out = Vec::new();
    write_json(&mut out, value, from);
    arena.copy(&out)
}

/// A string is read as its text would be, and `null` is NULL.
pub(crate) fn from_json<'a>(json: Token<'a>, to: DataType, arena: &'a Arena) -> Result<Datum<'a>> {
    match json.kind {
        Kind::Null => Ok(Datum::Null),
        Kind::Boolean => cast(Datum::Bool(json.raw == b"true"), DataType::Boolean, to, arena),
        _ => cast(Datum::Bytes(arena.copy(&json.text())?), DataType::Text, to, arena),
    }
}
