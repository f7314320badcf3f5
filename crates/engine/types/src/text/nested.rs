//! Lists, structs and maps as text: `[1, NULL]`, `{'a': 1}`, `(1, x)` and `{k=v}`. PostgreSQL's
//! `{1,2}` is read as a list too.

use super::{quoted, write_value};
use crate::nested::{List, Struct, append_list, append_struct, check_keys};
use crate::{DataType, Datum, Error, Result, Value};

pub(super) fn write_nested(out: &mut String, bytes: &[u8], data_type: DataType) {
    let separate = |out: &mut String, at: usize| out.push_str(if at == 0 { "" } else { ", " });
    if let Some(of) = data_type.struct_type() {
        out.push(if of.is_unnamed() { '(' } else { '{' });
        for (at, (value, field)) in Struct::new(bytes, of).iter().zip(of.fields()).enumerate() {
            separate(out, at);
            if !of.is_unnamed() {
                write_quoted(out, &field.name);
                out.push_str(": ");
            }
            write_part(out, value, field.data_type);
        }
        return out.push_str(match (of.is_unnamed(), of.fields().len()) {
            (true, 1) => ",)",
            (true, _) => ")",
            (false, _) => "}",
        });
    }
    let list = List::new(bytes, data_type.element().unwrap_or(DataType::Blob));
    if let Some((key_type, value_type)) = data_type.map_types() {
        out.push('{');
        for (at, (key, value)) in list.entries().enumerate() {
            separate(out, at);
            write_part(out, key, key_type);
            out.push('=');
            write_part(out, value, value_type);
        }
        return out.push('}');
    }
    out.push('[');
    for (at, value) in list.iter().enumerate() {
        separate(out, at);
        write_part(out, value, list.element);
    }
    out.push(']');
}

/// Whether a value's own text has brackets, commas and quotes that match, and so needs no quotes.
fn is_self_delimiting(data_type: DataType) -> bool {
    data_type.is_nested() || data_type == DataType::Json
}

/// In quotes, if it would otherwise be read as something else.
fn write_part(out: &mut String, value: Datum<'_>, data_type: DataType) {
    let start = out.len();
    write_value(out, value, data_type);
    let text = &out[start..];
    let is_plain = || {
        !text.is_empty()
            && text.trim_ascii().len() == text.len()
            && !text.eq_ignore_ascii_case("null")
            && !text.bytes().any(|byte| b"\"'(),:=[]{}".contains(&byte))
    };
    if !(value.is_null() || is_self_delimiting(data_type) || is_plain()) {
        let text = out.split_off(start);
        write_quoted(out, &text);
    }
}

fn write_quoted(out: &mut String, text: &str) {
    out.push('\'');
    for next in text.chars() {
        out.extend(matches!(next, '\'' | '\\').then_some('\\').into_iter().chain([next]));
    }
    out.push('\'');
}

/// The text between a pair of brackets, from which parts are taken one by one.
struct Parts<'t> {
    rest: Option<&'t str>,
    /// PostgreSQL's form has only double quotes and braces.
    is_postgres: bool,
}

impl<'t> Parts<'t> {
    fn between(text: &'t str, [open, close]: [char; 2], is_postgres: bool) -> Option<Self> {
        let inside = text.trim_ascii().strip_prefix(open)?.strip_suffix(close)?;
        Some(Self { rest: Some(inside).filter(|it| !it.trim_ascii().is_empty()), is_postgres })
    }

    fn is_quote(&self, byte: u8) -> bool {
        byte == b'"' || byte == b'\'' && !self.is_postgres
    }

    /// Up to the next `separator` outside quotes and brackets, or the end. `None` if those do not match.
    fn take(&mut self, separator: u8) -> Option<Part<'t>> {
        let text = self.rest.take()?.trim_ascii_start();
        let (bytes, mut plain) = (text.as_bytes(), Vec::new());
        // The length of `plain` without the white space that ends it.
        let (mut at, mut solid, mut quote, mut open) = (0, 0, None, Vec::new());
        while let Some(&byte) = bytes.get(at) {
            let next = bytes.get(at + 1).copied();
            let escapes = byte == b'\\'
                && next.is_some_and(|it| quote.is_some() || self.is_postgres || self.is_quote(it))
                || [quote, Some(byte), next] == [Some(b'"'); 3];
            let closer = b"{[(".iter().position(|it| *it == byte).map(|kind| b"}])"[kind]);
            let mut is_kept = true;
            match quote {
                _ if escapes => {
                    plain.extend((!open.is_empty()).then_some(byte));
                    at += 1;
                }
                Some(own) if own == byte => (quote, is_kept) = (None, !open.is_empty()),
                Some(_) => {}
                None if self.is_quote(byte) => (quote, is_kept) = (Some(byte), !open.is_empty()),
                None if byte == separator && open.is_empty() => {
                    self.rest = Some(&text[at + 1..]);
                    break;
                }
                None if open.last() == Some(&byte) => _ = open.pop(),
                None if byte == b'{' || !self.is_postgres => open.extend(closer),
                None => {}
            }
            plain.extend(is_kept.then_some(bytes[at]));
            if escapes || quote.is_some() || !byte.is_ascii_whitespace() {
                solid = plain.len();
            }
            at += 1;
        }
        plain.truncate(solid);
        let plain = String::from_utf8(plain).ok()?;
        (quote.is_none() && open.is_empty()).then(|| Part { raw: text[..at].trim_ascii(), plain })
    }

    /// A key and its value.
    fn take_pair(&mut self, separator: u8) -> Option<[Part<'t>; 2]> {
        Some([self.take(separator)?, self.take(b',')?])
    }
}

struct Part<'t> {
    raw: &'t str,
    /// Without its quotes and escapes.
    plain: String,
}

/// Reads a part of a nested value, which may be nested itself.
pub type ReadPart<'r> = &'r dyn Fn(&str, DataType) -> Result<Value>;

impl Part<'_> {
    fn value(&self, data_type: DataType, read: ReadPart<'_>) -> Result<Value> {
        match self.raw {
            null if null.eq_ignore_ascii_case("null") => Ok(Value::Null),
            raw if is_self_delimiting(data_type) && !data_type.is_nested() => read(raw, data_type),
            _ => read(&self.plain, data_type),
        }
    }
}

pub fn parse_nested(text: &str, data_type: DataType, read: ReadPart<'_>) -> Result<Value> {
    let wrong =
        |why: &str| Error::data(format!("cannot convert {} to {data_type}{why}", quoted(text)));
    let (malformed, mut out) = (|| wrong(""), Vec::new());
    if let Some(of) = data_type.struct_type() {
        let mut values = vec![Value::Null; of.fields().len()];
        // In PostgreSQL's rows an apostrophe is a letter, and an empty field is NULL.
        let opens = |(at, _): (usize, &str)| {
            text[..at].trim_ascii_end().ends_with(['(', ',', '[', '{', ':', '='])
        };
        let is_postgres = text.contains('\'') && !text.match_indices('\'').any(opens);
        if let Some(mut parts) = Parts::between(text, ['(', ')'], is_postgres) {
            for (value, own) in values.iter_mut().zip(of.types()) {
                if parts.rest.is_some_and(|rest| !rest.trim_ascii().is_empty()) {
                    let part = parts.take(b',').ok_or_else(malformed)?;
                    *value = if part.raw.is_empty() { Value::Null } else { part.value(own, read)? };
                }
            }
            if parts.rest.is_some_and(|rest| !rest.trim_ascii().is_empty()) {
                return Err(wrong(": it has too many fields"));
            }
        } else {
            let mut parts = Parts::between(text, ['{', '}'], false).ok_or_else(malformed)?;
            while parts.rest.is_some() {
                let [name, part] = parts.take_pair(b':').ok_or_else(malformed)?;
                let unknown = || wrong(&format!(": there is no field {}", quoted(&name.plain)));
                let position = of.position(&name.plain).ok_or_else(unknown)?;
                values[position] = part.value(of.fields()[position].data_type, read)?;
            }
        }
        append_struct(of, values.iter().map(Value::as_datum), &mut out)?;
        return Ok(Value::Bytes(out.into()));
    }
    let element = data_type.element().ok_or_else(malformed)?;
    let mut values = Vec::new();
    if let (Some((key_type, value_type)), Some(of)) = (data_type.map_types(), element.struct_type())
    {
        let mut parts = Parts::between(text, ['{', '}'], false).ok_or_else(malformed)?;
        while parts.rest.is_some() {
            let [key, value] = parts.take_pair(b'=').ok_or_else(malformed)?;
            let pair = [key.value(key_type, read)?, value.value(value_type, read)?];
            append_struct(of, pair.iter().map(Value::as_datum), &mut out)?;
            values.push(Value::Bytes(out.drain(..).collect()));
        }
    } else {
        let parts = Parts::between(text, ['[', ']'], false);
        let mut parts =
            parts.or_else(|| Parts::between(text, ['{', '}'], true)).ok_or_else(malformed)?;
        while parts.rest.is_some() {
            values.push(parts.take(b',').ok_or_else(malformed)?.value(element, read)?);
        }
    }
    append_list(element, values.iter().map(Value::as_datum), &mut out)?;
    match data_type {
        DataType::Array(_, length) if values.len() != length as usize => {
            return Err(wrong(&format!(": its length is {}", values.len())));
        }
        _ if data_type.is_list() => {}
        _ => check_keys(List::new(&out, element))?,
    }
    Ok(Value::Bytes(out.into()))
}
