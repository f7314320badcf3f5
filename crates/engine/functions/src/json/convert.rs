//! SQL values to and from JSON.

use fuselane_simd::same_bytes;
use fuselane_types::json::{Kind, Token, write_json};
use fuselane_types::nested::{ListBuilder, build_map, build_struct};
use fuselane_types::text::quoted;
use fuselane_types::{Arena, DataType, Datum, Error, ErrorKind, Result};

use super::extract::kept;
use crate::cast::cast;
use crate::utf8::as_text;

pub(crate) fn to_json<'a>(value: Datum<'_>, from: DataType, arena: &'a Arena) -> Result<&'a [u8]> {
    let mut out = Vec::with_capacity(128);
    write_json(&mut out, value, from);
    arena.copy(&out)
}

/// What becomes of a part that does not fit its type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Misfit {
    IsNull,
    /// A field without a key is NULL, as one with `null` is.
    Fails,
    /// So does a field without a key.
    FailsIfMissing,
}

/// A string is read as its text would be, and `null` is NULL. Keys that a struct lacks are left out.
#[inline(always)]
pub(crate) fn from_json<'a>(
    json: Token<'a>,
    to: DataType,
    misfit: Misfit,
    arena: &'a Arena,
) -> Result<Datum<'a>> {
    if json.kind == Kind::Number
        && to.is_integer()
        && let Ok(whole) = as_text(json.raw).parse::<i64>().map(i128::from)
        && to.int_range().is_some_and(|(min, max)| (min..=max).contains(&whole))
    {
        return Ok(Datum::Int(whole));
    }
    match convert(json, to, misfit, arena) {
        Err(error) if misfit == Misfit::IsNull && error.kind() == ErrorKind::Data => {
            Ok(Datum::Null)
        }
        converted => converted,
    }
}

fn convert<'a>(
    json: Token<'a>,
    to: DataType,
    misfit: Misfit,
    arena: &'a Arena,
) -> Result<Datum<'a>> {
    let part = |json, to| from_json(json, to, misfit, arena);
    let failure = |why: &str| {
        Error::data(format!("cannot convert the JSON {} to {to}{why}", quoted(as_text(json.raw))))
    };
    let from_text = || cast(kept(Some(json.text()), arena)?, DataType::Text, to, arena);
    let nested = match (json.kind, to) {
        (Kind::Null, _) | (_, DataType::Null) => return Ok(Datum::Null),
        (_, DataType::Json) => return kept(Some(json.compact()), arena),
        (Kind::Object, _) if let Some(of) = to.struct_type() => {
            let values = arena.alloc_slice_fill_copy(of.fields().len(), None);
            for (key, value) in json.members() {
                let key = key.text();
                if let Some(at) =
                    of.fields().iter().position(|field| same_bytes(field.name.as_bytes(), &key))
                {
                    values[at] = Some(part(value, of.fields()[at].data_type)?);
                }
            }
            if let Some(at) = values.iter().position(Option::is_none)
                && misfit == Misfit::FailsIfMissing
            {
                return Err(failure(&format!(
                    ": it does not have key \"{}\"",
                    of.fields()[at].name
                )));
            }
            build_struct(of, values.iter().map(|value| value.unwrap_or(Datum::Null)), arena)
        }
        (Kind::Array, _) if let Some(of) = to.struct_type().filter(|of| of.is_unnamed()) => {
            if json.items().count() != of.fields().len() {
                return Err(failure(""));
            }
            let values =
                json.items().zip(of.fields()).map(|(item, field)| part(item, field.data_type));
            build_struct(of, values.collect::<Result<Vec<_>>>()?.into_iter(), arena)
        }
        (Kind::Object, _) if let Some((keys, values)) = to.map_types() => {
            let entries =
                json.members().map(|(key, value)| Ok((part(key, keys)?, part(value, values)?)));
            build_map(to, entries.collect::<Result<Vec<_>>>()?.into_iter(), arena)
        }
        (Kind::Array, _) if let Some(element) = to.element().filter(|_| to.is_list()) => {
            if matches!(to, DataType::Array(_, length) if json.items().count() != length as usize) {
                return Err(failure(""));
            }
            let mut list = ListBuilder::new(element);
            for item in json.items() {
                list.push(part(item, element)?);
            }
            list.finish(arena)
        }
        _ if to.is_nested() => Err(failure("")),
        (Kind::Boolean, _) if to.is_numeric() => {
            return cast(Datum::Bool(json.raw == b"true"), DataType::Boolean, to, arena);
        }
        // These round a fraction, and a cast from text would refuse one.
        (Kind::Number, _) if to.is_integer() || to == DataType::Boolean => {
            let whole = DataType::Decimal { precision: 38, scale: 0 };
            let number = if to.is_integer() { whole } else { DataType::Double };
            return cast(convert(json, number, misfit, arena)?, number, to, arena);
        }
        _ => return from_text(),
    };
    nested.map(Datum::Bytes)
}
