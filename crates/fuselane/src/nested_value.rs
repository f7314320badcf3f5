//! Lists, structs and maps between [`Value`] and their packed form.

use fuselane_functions::{cast, common_type};
use fuselane_types::nested::{
    List, MAX_DEPTH, Struct, build_list, build_map, build_struct, too_deep,
};
use fuselane_types::{Arena, DataType, Datum, Error, Field, Result};

use crate::Value;

pub fn unpacked(bytes: &[u8], data_type: DataType) -> Value {
    if let Some(of) = data_type.struct_type() {
        let fields = of.fields().iter().zip(Struct::new(bytes, of).iter());
        let field =
            |(it, value): (&Field, _)| (it.name.clone(), Value::from_datum(value, it.data_type));
        return Value::Struct(fields.map(field).collect());
    }
    let list = List::new(bytes, data_type.element().unwrap_or(DataType::Blob));
    match data_type.map_types() {
        Some((keys, values)) => {
            let entry =
                |(key, value)| (Value::from_datum(key, keys), Value::from_datum(value, values));
            Value::Map(list.entries().map(entry).collect())
        }
        None => Value::List(list.iter().map(|it| Value::from_datum(it, list.element)).collect()),
    }
}

/// As `Value::to_datum`, for a value inside so many others.
pub fn packed<'a>(
    value: &'a Value,
    depth: usize,
    arena: &'a Arena,
) -> Result<(Datum<'a>, DataType)> {
    if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    let (bytes, data_type) = match value {
        Value::List(items) => {
            let (items, element) = of_one_type(items.iter(), depth, arena)?;
            (build_list(element, items.iter().copied(), arena)?, DataType::list(element)?)
        }
        Value::Map(entries) => {
            let (keys, key) = of_one_type(entries.iter().map(|entry| &entry.0), depth, arena)?;
            let (values, value) = of_one_type(entries.iter().map(|entry| &entry.1), depth, arena)?;
            let map = DataType::map(key, value)?;
            (build_map(map, keys.into_iter().zip(values), arena)?, map)
        }
        Value::Struct(fields) => {
            let field = |(name, value): &'a (String, Value)| {
                let (value, data_type) = packed(value, depth + 1, arena)?;
                Ok((Field { name: name.clone(), data_type }, value))
            };
            let (fields, values): (_, Vec<_>) = fields.iter().map(field).collect::<Result<_>>()?;
            let data_type = DataType::structure(fields)?;
            let of = data_type.struct_type().ok_or_else(|| Error::internal("this is no struct"))?;
            (build_struct(of, values.iter().copied(), arena)?, data_type)
        }
        scalar => return scalar.to_datum(arena),
    };
    Ok((Datum::Bytes(bytes), data_type))
}

fn of_one_type<'a>(
    values: impl Iterator<Item = &'a Value>,
    depth: usize,
    arena: &'a Arena,
) -> Result<(Vec<Datum<'a>>, DataType)> {
    let typed = values.map(|value| packed(value, depth + 1, arena)).collect::<Result<Vec<_>>>()?;
    let shared = typed.iter().try_fold(DataType::Null, |so_far, &(_, next)| {
        let mixed = || Error::data(format!("a list or a map cannot mix {so_far} and {next}"));
        common_type(so_far, next).ok_or_else(mixed)
    })?;
    let values = typed.into_iter().map(|(value, own)| cast(value, own, shared, arena));
    Ok((values.collect::<Result<_>>()?, shared))
}
