//! Conversions of nested values.
//!
//! Lists and maps convert element by element. Structs convert field by field: by position if either
//! has no names, and otherwise by name, with NULL for the fields that the source lacks.

use fuselane_types::DataType::{self, Array, Text};
use fuselane_types::nested::{
    List, Struct, build_list, build_map, build_struct, check_keys, field_sources,
};
use fuselane_types::text::parse_nested;
use fuselane_types::{Arena, Datum, Error, ErrorKind, Field, Result, Value};

use crate::cast::{can_cast, cast, cast_can_fail, no_cast, parse};
use crate::utf8::as_text;

/// The pairs of types whose conversions a conversion is made of, if the shapes fit.
fn part_casts(from: DataType, to: DataType) -> Option<Vec<(DataType, DataType)>> {
    match (from.struct_type(), to.struct_type(), to.map_types()) {
        (Some(from), Some(to), _) => {
            let pairs = field_sources(from, to).zip(to.types());
            let pairs: Vec<_> =
                pairs.filter_map(|(at, own)| Some((from.fields()[at?].data_type, own))).collect();
            let fits = match from.is_unnamed() || to.is_unnamed() {
                true => from.fields().len() == to.fields().len(),
                false => !pairs.is_empty() || from.fields().is_empty(),
            };
            fits.then_some(pairs)
        }
        (Some(from), _, Some((key, value))) if !from.is_unnamed() => {
            Some(from.types().map(|own| (own, value)).chain([(Text, key)]).collect())
        }
        _ if matches!((from, to), (Array(_, a), Array(_, b)) if a != b) => None,
        _ if from.is_list() != to.is_list() => None,
        _ => Some(vec![(from.element()?, to.element()?)]),
    }
}

pub(crate) fn can_cast_nested(from: DataType, to: DataType) -> bool {
    part_casts(from, to).is_some_and(|all| all.into_iter().all(|(from, to)| can_cast(from, to)))
}

pub(crate) fn nested_cast_can_fail(from: DataType, to: DataType) -> bool {
    let keys = |map: DataType| map.map_types().map(|types| types.0);
    let checks = matches!((from, to), (DataType::List(_), Array(..)))
        || keys(from) != keys(to) && keys(from) != Some(DataType::Null);
    checks || part_casts(from, to).is_none_or(|all| all.iter().any(|it| cast_can_fail(it.0, it.1)))
}

/// Whether a conversion leaves the bytes as they are.
pub fn is_packed_alike(from: DataType, to: DataType) -> bool {
    match (from.struct_type(), to.struct_type()) {
        _ if from == to => true,
        (Some(from), Some(to)) => {
            field_sources(from, to).eq((0..from.fields().len()).map(Some))
                && from.types().zip(to.types()).all(|(from, to)| is_packed_alike(from, to))
        }
        _ => {
            let elements = from.element().zip(to.element());
            elements.is_some_and(|(from, to)| is_packed_alike(from, to))
                && !nested_cast_can_fail(from, to)
        }
    }
}

fn is_refusal(error: &Error) -> bool {
    !matches!(error.kind(), ErrorKind::Limit | ErrorKind::Cancelled)
}

/// A nested value or text, as a nested value. With `is_lenient` a part that fails becomes NULL.
pub(crate) fn cast_nested<'a>(
    bytes: &'a [u8],
    (from, to): (DataType, DataType),
    is_lenient: bool,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    if from == Text {
        let Value::Bytes(parsed) = parse_parts(as_text(bytes), to, is_lenient)? else {
            return Err(no_cast(from, to));
        };
        return arena.copy(&parsed);
    }
    let convert = |value: Datum<'a>, from: DataType, to: DataType| {
        let converted = match value {
            Datum::Bytes(bytes) if is_lenient && has_parts(from, to) => {
                cast_nested(bytes, (from, to), true, arena).map(Datum::Bytes)
            }
            _ => cast(value, from, to, arena),
        };
        converted
            .or_else(|it| if is_lenient && is_refusal(&it) { Ok(Datum::Null) } else { Err(it) })
    };
    if let Some(own) = from.struct_type() {
        let row = Struct::new(bytes, own);
        if let Some((key, value)) = to.map_types() {
            let entry = |(field, part): (&'a Field, _)| {
                let name = cast(Datum::Bytes(field.name.as_bytes()), Text, key, arena)?;
                Ok((name, convert(part, field.data_type, value)?))
            };
            let entries = own.fields().iter().zip(row.iter()).map(entry);
            return build_map(to, entries.collect::<Result<Vec<_>>>()?.into_iter(), arena);
        }
        let of = to.struct_type().ok_or_else(|| no_cast(from, to))?;
        let values = field_sources(own, of).zip(of.types()).map(|(source, to)| match source {
            Some(at) => convert(row.get(at), own.fields()[at].data_type, to),
            None => Ok(Datum::Null),
        });
        return build_struct(of, values.collect::<Result<Vec<_>>>()?.iter().copied(), arena);
    }
    let (own, element) = from.element().zip(to.element()).ok_or_else(|| no_cast(from, to))?;
    let list = List::new(bytes, own);
    if let Array(_, length) = to
        && list.len() != length as usize
    {
        return Err(Error::data(format!("cannot cast a list of length {} to {to}", list.len())));
    }
    if own == element {
        return Ok(bytes);
    }
    let values = list.iter().map(|value| convert(value, own, element));
    let converted =
        build_list(element, values.collect::<Result<Vec<_>>>()?.iter().copied(), arena)?;
    if !to.is_list() {
        check_keys(List::new(converted, element))?;
    }
    Ok(converted)
}

/// Whether [`cast_nested`] does this conversion.
pub(crate) fn has_parts(from: DataType, to: DataType) -> bool {
    to.is_nested() && (from.is_nested() || from == Text)
}

fn parse_parts(text: &str, to: DataType, is_lenient: bool) -> Result<Value> {
    parse_nested(text, to, &|part, own| {
        let parsed =
            if own.is_nested() { parse_parts(part, own, is_lenient) } else { parse(part, own) };
        parsed.or_else(|it| if is_lenient && is_refusal(&it) { Ok(Value::Null) } else { Err(it) })
    })
}
