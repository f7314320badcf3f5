//! Functions of structs.

use fuselane_types::nested::{Struct, build_struct, compare};
use fuselane_types::{Arena, DataType, Datum, Error, Result};

use super::{fields_of, listed};
use crate::cast::cast;
use crate::datums::bytes_of;
use crate::definition::{Definition, scalar};
use crate::kernel::{Dynamic, Rest};
use crate::overload::total;
use crate::signature::Argument;
use crate::type_rules::common_type;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("struct_keys", "The names of the fields.", ("struct_keys({a: 1, b: 2})", "[a, b]"), &[
        total!("any -> VARCHAR[]", |c, row: Struct<'_>| listed(c, row.of.fields().iter().map(|field| Datum::Bytes(field.name.as_bytes()))))
            .try_typed(|given| check_names(given, true).and(DataType::list(DataType::Text))),
    ]),
    scalar("struct_values", "The values of the fields, as a row without names.", ("struct_values({a: 1, b: 2})", "(1, 2)"), &[
        total!("any -> struct", |_, row: &[u8]| row).try_typed(|given| match given[0].data_type {
            DataType::Null => Ok(DataType::Null),
            own => DataType::row(fields_of(own)?.types().collect::<Vec<_>>()),
        }),
    ]),
    scalar("struct_concat", "The fields of all the structs. Those of a NULL struct are NULL.", ("struct_concat({a: 1}, {b: 2})", "{'a': 1, 'b': 2}"), &[
        total!("structs any... -> struct", |c, rows: Rest| build_struct(fields_of(c.result)?, rows.iter().flat_map(fields).map(|field| field.value), c.arena))
            .try_typed(joined_type).taking_nulls(),
    ]),
    scalar("struct_position struct_indexof", "Where a row without names first has a value, or NULL.", ("struct_position((7, 'a'), 'a')", "2"), &[
        total!("row any, value any -> INTEGER", |c, row: Dynamic, x: Dynamic| position(row, x, c.arena).filter(|_| !row.value.is_null()))
            .try_typed(|given| check_names(given, false).map(|()| DataType::Integer)).taking_nulls().nullable(),
    ]),
    scalar("struct_contains struct_has", "Whether a row without names has a value.", ("struct_contains((7, 'a'), 8)", "false"), &[
        total!("row any, value any -> BOOLEAN", |c, row: Dynamic, x: Dynamic| position(row, x, c.arena).is_some())
            .try_typed(|given| check_names(given, false).map(|()| DataType::Boolean)),
    ]),
];

fn check_names(arguments: &[Argument], is_named: bool) -> Result<()> {
    match arguments[0].data_type {
        own if own == DataType::Null || fields_of(own)?.is_unnamed() != is_named => Ok(()),
        own if is_named => Err(Error::binding(format!("a STRUCT with names is needed, not {own}"))),
        own => Err(Error::binding(format!("a row without names is needed, not {own}"))),
    }
}

fn joined_type(arguments: &[Argument]) -> Result<DataType> {
    let all = arguments.iter().map(|row| fields_of(row.data_type)).collect::<Result<Vec<_>>>()?;
    if all.iter().any(|of| of.is_unnamed() != all[0].is_unnamed()) {
        return Err(Error::binding("struct_concat cannot mix structs with and without names"));
    }
    DataType::structure(all.iter().flat_map(|of| of.fields()).cloned().collect())
}

fn fields(row: Dynamic<'_>) -> impl Iterator<Item = Dynamic<'_>> + Clone {
    row.data_type.struct_type().into_iter().flat_map(move |of| {
        of.types().enumerate().map(move |(at, data_type)| {
            let value = if row.value.is_null() {
                row.value
            } else {
                Struct::new(bytes_of(row.value), of).get(at)
            };
            Dynamic { value, data_type }
        })
    })
}

fn position(row: Dynamic<'_>, value: Dynamic<'_>, arena: &Arena) -> Option<usize> {
    fields(row).position(|field| is_same(field, value, arena)).map(|at| at + 1)
}

/// Whether two values are not distinct. Those of types that do not mix are.
#[inline(always)]
pub(super) fn is_same(a: Dynamic<'_>, b: Dynamic<'_>, arena: &Arena) -> bool {
    match (a.value, b.value) {
        _ if a.data_type != b.data_type => is_same_when_cast(a, b, arena),
        (Datum::Int(x), Datum::Int(y)) if a.data_type != DataType::Interval => x == y,
        (x, y) => compare(x, y, a.data_type).is_eq(),
    }
}

fn is_same_when_cast(a: Dynamic<'_>, b: Dynamic<'_>, arena: &Arena) -> bool {
    common_type(a.data_type, b.data_type).is_some_and(|of| {
        let converted = [a, b].map(|own| cast(own.value, own.data_type, of, arena));
        matches!(converted, [Ok(a), Ok(b)] if compare(a, b, of).is_eq())
    })
}
