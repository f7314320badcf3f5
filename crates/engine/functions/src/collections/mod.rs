//! The library of functions over lists, maps and structs. What the language itself is made of, such
//! as subscripts and lambdas, is in `nested`.

pub(crate) mod arrays;
pub(crate) mod enums;
pub(crate) mod lists;
pub(crate) mod maps;
pub(crate) mod search;
pub(crate) mod series;
pub(crate) mod sorting;
pub(crate) mod splitting;
pub(crate) mod structs;
pub(crate) mod summaries;
pub(crate) mod vectors;

use fuselane_types::nested::{List, StructType, build_list};
use fuselane_types::{Arena, DataType, Datum, Error, Result};

use crate::datums::bytes_of;
use crate::kernel::{Call, Dynamic};

fn element_of(list: DataType) -> DataType {
    list.element().unwrap_or(DataType::Null)
}

fn fields_of(row: DataType) -> Result<&'static StructType> {
    row.struct_type().ok_or_else(|| Error::binding(format!("a STRUCT is needed, not {row}")))
}

/// The call's result, which is a list of these values.
#[inline]
fn listed<'a, 'v>(
    call: &Call<'_, 'a>,
    values: impl Iterator<Item = Datum<'v>> + Clone,
) -> Result<&'a [u8]> {
    build_list(element_of(call.result), values, call.arena)
}

/// A list, unless it is NULL.
#[inline]
fn list_in(given: Dynamic<'_>) -> Option<List<'_>> {
    (!given.value.is_null()).then(|| List::new(bytes_of(given.value), element_of(given.data_type)))
}

/// The elements of a list that may be NULL.
#[inline]
fn elements(list: Option<List<'_>>) -> impl Iterator<Item = Datum<'_>> + Clone {
    list.into_iter().flat_map(|list| list.iter())
}

/// Working space with an item for each element, if the statement has room for it.
#[inline]
fn unpacked<T>(items: impl ExactSizeIterator<Item = T>, arena: &Arena) -> Result<Vec<T>> {
    arena.make_room(items.len() * size_of::<T>()).map(|()| items.collect())
}

/// The length of a list that is yet to be made, so that too long a one is refused at once.
fn checked_length(length: i128, arena: &Arena) -> Result<usize> {
    let length = usize::try_from(length.max(0)).unwrap_or(usize::MAX);
    fuselane_types::nested::check_size(length)?;
    arena.make_room(length).map(|()| length)
}
