//! Functions of an ENUM's labels. Most look only at their argument's type, so it may be NULL.

use std::ops::Range;

use fuselane_types::{DataType, Datum, Error, Labels, Result};

use super::listed;
use crate::datums::int_of;
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic};
use crate::overload::total;
use crate::signature::Argument;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("enum_first", "The first label of the argument's type.", ("enum_first(NULL::ENUM('low', 'high'))", "low"),
        &[total!("any -> same", |_| 0).try_typed(enum_type).taking_nulls()]),
    scalar("enum_last", "The last label of the argument's type.", ("enum_last(NULL::ENUM('low', 'high'))", "high"),
        &[total!("any -> same", |c| labels(c.result)?.count().checked_sub(1)).try_typed(enum_type).taking_nulls()]),
    scalar("enum_code", "A label's position, from 0.", ("enum_code('high'::ENUM('low', 'high'))", "1"),
        &[total!("any -> INTEGER", |_, code: i64| code).try_typed(|given| enum_type(given).map(|_| DataType::Integer))]),
    scalar("enum_range enum_range_boundary", "All the labels of a type, or those from one to another, where NULL is an end.", ("enum_range(NULL::ENUM('low', 'high'))", "[low, high]"), &[
        total!("any -> VARCHAR[]", |c| list_labels(c, 0..usize::MAX)).try_typed(list_type).taking_nulls(),
        total!("first same, last same -> VARCHAR[]", |c, first: Dynamic, last: Option<Dynamic>| {
            list_labels(c, int_of(first.value) as usize..last.map_or(usize::MAX, |last| int_of(last.value) as usize + 1))
        }).try_typed(list_type).taking_nulls(),
    ]),
];

fn labels(data_type: DataType) -> Result<&'static Labels> {
    match data_type {
        DataType::Enum(labels) => Ok(labels.get()),
        other => Err(Error::binding(format!("this function needs an ENUM, not {other}"))),
    }
}

fn enum_type(arguments: &[Argument]) -> Result<DataType> {
    labels(arguments[0].data_type).map(|_| arguments[0].data_type)
}

fn list_type(arguments: &[Argument]) -> Result<DataType> {
    enum_type(arguments).and(DataType::list(DataType::Text))
}

fn list_labels<'a>(call: &Call<'_, 'a>, codes: Range<usize>) -> Result<&'a [u8]> {
    let labels = labels(call.types[0])?;
    let codes = codes.start..codes.end.min(labels.count());
    listed(call, codes.map(|code| Datum::Bytes(labels.label(code as i128).as_bytes())))
}
