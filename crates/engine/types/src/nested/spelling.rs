//! The nested types as SQL spells them.

use std::fmt;

use super::types::{MAX_DEPTH, too_deep};
use crate::text::quoted;
use crate::{DataType, Error, Field, Result};

/// A field with one of these names is written in quotes, so that any SQL engine reads it back.
const RESERVED: &str = "all and any array as asc both case cast check collate column constraint \
    create default desc distinct do else end except false fetch for foreign from group having in \
    intersect into key lateral leading limit not null offset on only or order primary references \
    returning select some table then to trailing true union unique using value when where window with";

fn write_name(f: &mut fmt::Formatter<'_>, name: &str) -> fmt::Result {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !RESERVED.split(' ').any(|word| word.eq_ignore_ascii_case(name));
    if is_plain { write!(f, "{name} ") } else { write!(f, "\"{}\" ", name.replace('"', "\"\"")) }
}

pub(crate) fn write_type(f: &mut fmt::Formatter<'_>, data_type: DataType) -> fmt::Result {
    if let Some((key, value)) = data_type.map_types() {
        return write!(f, "MAP({key}, {value})");
    }
    if let Some(of) = data_type.struct_type() {
        f.write_str(if of.is_unnamed() { "TUPLE(" } else { "STRUCT(" })?;
        for (position, field) in of.fields().iter().enumerate() {
            f.write_str(if position == 0 { "" } else { ", " })?;
            if !of.is_unnamed() {
                write_name(f, &field.name)?;
            }
            write!(f, "{}", field.data_type)?;
        }
        return f.write_str(")");
    }
    let element = data_type.element().ok_or(fmt::Error)?;
    match data_type {
        DataType::Array(_, length) => write!(f, "{element}[{length}]"),
        _ => write!(f, "{element}[]"),
    }
}

/// `None` unless the text has the shape of a nested type.
pub(crate) fn parse_type(text: &str) -> Option<Result<DataType>> {
    let text = text.trim();
    (text.ends_with(']') || compound(text).is_some()).then(|| parse(text, 0))
}

/// The name in capitals, and what stands in its brackets.
fn compound(text: &str) -> Option<(String, &str)> {
    let (name, inside) = text.strip_suffix(')')?.split_once('(')?;
    let name = name.trim_end().to_ascii_uppercase();
    matches!(&*name, "STRUCT" | "ROW" | "TUPLE" | "MAP").then_some((name, inside))
}

fn parse(text: &str, depth: usize) -> Result<DataType> {
    let text = text.trim();
    let unknown = || Error::binding(format!("unknown type {}", quoted(text)));
    let inner = |part| if depth < MAX_DEPTH { parse(part, depth + 1) } else { Err(too_deep()) };
    if let Some(rest) = text.strip_suffix(']') {
        let (element, length) = rest.rsplit_once('[').ok_or_else(unknown)?;
        return match length.trim() {
            "" => DataType::list(inner(element)?),
            length => DataType::array(inner(element)?, length.parse().map_err(|_| unknown())?),
        };
    }
    let Some((name, inside)) = compound(text) else { return text.parse() };
    match (&*name, &parts(inside)[..]) {
        ("MAP", [key, value]) => DataType::map(inner(key)?, inner(value)?),
        ("MAP", _) => Err(unknown()),
        ("TUPLE", all) => {
            DataType::row(all.iter().copied().map(inner).collect::<Result<Vec<_>>>()?)
        }
        (_, all) => {
            let field = |part| {
                let (name, rest) = named(part).ok_or_else(unknown)?;
                Ok(Field { name, data_type: inner(rest)? })
            };
            DataType::structure(all.iter().copied().map(field).collect::<Result<_>>()?)
        }
    }
}

/// What stands between the commas that are outside brackets and quotes.
fn parts(text: &str) -> Vec<&str> {
    let (mut depth, mut quote) = (0, None);
    let is_separator = |next: char| {
        match (quote, next) {
            (Some(open), _) => quote = (open != next).then_some(open),
            (None, '"' | '\'') => quote = Some(next),
            (None, '(') => depth += 1,
            (None, ')') => depth -= 1,
            (None, _) => return next == ',' && depth == 0,
        }
        false
    };
    text.split(is_separator).map(str::trim).filter(|part| !part.is_empty()).collect()
}

/// A field's name, and the text of its type.
fn named(text: &str) -> Option<(String, &str)> {
    let Some(inside) = text.strip_prefix('"') else {
        return text.split_once(char::is_whitespace).map(|(name, rest)| (name.into(), rest));
    };
    let mut end = inside.find('"')?;
    while inside[end..].starts_with("\"\"") {
        end += 2 + inside[end + 2..].find('"')?;
    }
    Some((inside[..end].replace("\"\"", "\""), &inside[end + 1..]))
}
