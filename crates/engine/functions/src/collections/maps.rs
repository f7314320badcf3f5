//! Functions of maps.

use fuselane_types::nested::{List, Struct, build_map, check_keys, write_key};
use fuselane_types::{DataType, Datum, Error, Result, ScalarId};
use rustc_hash::FxHashMap;

use super::{element_of, list_in, listed};
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic, Rest};
use crate::nested::core::value_of;
use crate::overload::{partial, total};
use crate::signature::Argument;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("map_keys", "The keys, in the map's order.", ("map_keys(MAP {'a': 1})", "[a]"),
        &[total!("map -> list", |c, map: List<'_>| half(c, map, 0)).try_typed(|given| DataType::list(types_in(given).0))]),
    scalar("map_values", "The values, in the map's order.", ("map_values(MAP {'a': 1})", "[1]"),
        &[total!("map -> list", |c, map: List<'_>| half(c, map, 1)).try_typed(|given| DataType::list(types_in(given).1))]),
    scalar("map_entries", "A struct of `key` and `value` for each entry.", ("map_entries(MAP {'a': 1})", "[{'key': a, 'value': 1}]"),
        &[total!("map -> list", |_, map: List<'_>| map.bytes).try_typed(|given| DataType::list(element_of(given[0].data_type)))]),
    scalar("map_from_entries", "The map of a list of structs, each with a key and a value.", ("map_from_entries([('a', 1)])", "{a=1}"), &[
        partial!("list -> map", |_, entries: List<'_>| {
            require(!entries.has_nulls(), "a map's entry cannot be NULL")?;
            (if entries.is_empty() { Ok(()) } else { check_keys(entries) }).map(|()| entries.bytes)
        }).try_typed(map_of_entries),
    ]),
    scalar("map_extract element_at", "A list of the value of a key, which is empty if the map lacks the key.", ("map_extract(MAP {'a': 1}, 'a')", "[1]"), &[
        total!("map, key -> list", |c, map: Option<List<'_>>, key: Dynamic| map.map(|map| listed(c, value_of(map, key).into_iter())))
            .try_typed(|given| DataType::list(types_in(given).1)).taking_nulls(),
    ]),
    scalar("map_contains", "Whether the map has a key; also `key IN map`.", ("map_contains(MAP {'a': 1}, 'b')", "false"),
        &[total!("map, key -> BOOLEAN", |_, map: List<'_>, key: Dynamic| value_of(map, key).is_some())]).known_as(ScalarId::MapContains),
    scalar("map_contains_value", "Whether some key has this value.", ("map_contains_value(MAP {'a': 1}, 1)", "true"),
        &[total!("map, value any -> BOOLEAN", |c, map: List<'_>, x: Dynamic| map.entries().map(|pair| pair.1).any(is_value(c, x)))]),
    scalar("map_contains_entry", "Whether a key has this value.", ("map_contains_entry(MAP {'a': 1}, 'a', 2)", "false"),
        &[total!("map, key, value any -> BOOLEAN", |c, map: List<'_>, key: Dynamic, x: Dynamic| value_of(map, key).is_some_and(is_value(c, x)))]),
    scalar("map_concat", "The entries of all the maps that are not NULL. The last value of a key counts.", ("map_concat(MAP {'a': 1}, MAP {'a': 2, 'b': 3})", "{a=2, b=3}"), &[
        total!("maps same... -> same", |c, maps: Rest| maps.iter().any(|map| !map.value.is_null()).then(|| joined(c, maps))).try_typed(|given| match given[0].data_type {
            own if own == DataType::Null || own.map_types().is_some() => Ok(own),
            other => Err(Error::binding(format!("map_concat needs maps, not {other}"))),
        }).taking_nulls(),
    ]),
];

fn types_in(arguments: &[Argument]) -> (DataType, DataType) {
    arguments[0].data_type.map_types().unwrap_or((DataType::Null, DataType::Null))
}

fn map_of_entries(arguments: &[Argument]) -> Result<DataType> {
    let entry = element_of(arguments[0].data_type);
    match entry.struct_type().map(|of| of.fields()) {
        Some([key, value]) => DataType::map(key.data_type, value.data_type),
        None if entry == DataType::Null => DataType::map(entry, entry),
        _ => Err(Error::binding(format!("a map's entry is a struct of two fields, not {entry}"))),
    }
}

#[inline(always)]
fn is_value<'v>(call: &'v Call<'_, '_>, wanted: Dynamic<'v>) -> impl Fn(Datum<'_>) -> bool + 'v {
    let data_type = call.types[0].map_types().map_or(DataType::Null, |types| types.1);
    move |value| super::structs::is_same(Dynamic { value, data_type }, wanted, call.arena)
}

/// The keys or the values.
#[inline(always)]
fn half<'a>(call: &Call<'_, 'a>, map: List<'_>, field: usize) -> Result<&'a [u8]> {
    let of = super::fields_of(map.element)?;
    listed(
        call,
        (0..map.len()).map(
            #[inline(always)]
            |at| Struct::new(map.bytes_at(at), of).get(field),
        ),
    )
}

fn joined<'a>(call: &Call<'_, 'a>, maps: Rest<'_, 'a>) -> Result<&'a [u8]> {
    let keys = call.result.map_types().map_or(DataType::Null, |types| types.0);
    let (mut entries, mut places) = (Vec::new(), FxHashMap::default());
    for entry in maps.iter().filter_map(list_in).flat_map(|map| map.entries()) {
        let mut key = Vec::new();
        write_key(&mut key, entry.0, keys);
        let place = *places.entry(key).or_insert(entries.len());
        entries.resize(entries.len().max(place + 1), entry);
        entries[place] = entry;
    }
    build_map(call.result, entries.into_iter(), call.arena)
}
