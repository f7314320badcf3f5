//! Arrow's lists, structs and maps of any layout as packed values, and its unions as JSON.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_buffer::{ArrowNativeType, BooleanBuffer};
use arrow_schema::{DataType as Arrow, Field as ArrowField};
use fuselane_types::arrow::packing::{pack_lists, pack_structs};
use fuselane_types::arrow::{build_array, datum_at};
use fuselane_types::json::write_json;
use fuselane_types::nested::{
    MAX_DEPTH, Route, field_with_piece, piece_count, piece_types, too_deep,
};
use fuselane_types::{Arena, DataType, Datum, Error, Field, Result};

use super::normalise::{normalise, sql_type};
use crate::table::distinct_names;

/// The type of a field whose Arrow type is nested. It fails past the limits on types.
pub fn nested_type(field: &ArrowField) -> Result<DataType> {
    type_within(field, MAX_DEPTH)
}

fn type_within(field: &ArrowField, depth: usize) -> Result<DataType> {
    let inner = |part: &ArrowField| type_within(part, depth.checked_sub(1).ok_or_else(too_deep)?);
    match field.data_type() {
        Arrow::FixedSizeList(item, length) => {
            let element = inner(item)?;
            DataType::array(element, *length as u32).or_else(|_| DataType::list(element))
        }
        Arrow::List(item)
        | Arrow::LargeList(item)
        | Arrow::ListView(item)
        | Arrow::LargeListView(item) => DataType::list(inner(item)?),
        Arrow::Map(entries, _) => match entries.data_type() {
            Arrow::Struct(pair) if pair.len() == 2 => {
                DataType::map(inner(&pair[0])?, inner(&pair[1])?)
            }
            _ => Err(Error::data("a map's entries are not pairs")),
        },
        Arrow::Struct(fields) => {
            let names = distinct_names(fields.iter().map(|field| field.name().clone()));
            let field = |(name, own)| Ok(Field { name, data_type: inner(own)? });
            let fields = names.into_iter().zip(fields.iter().map(AsRef::as_ref)).map(field);
            DataType::structure(fields.collect::<Result<_>>()?)
        }
        Arrow::Union(..) => Ok(DataType::Json),
        _ => Ok(sql_type(field)),
    }
}

/// Which fields the structs of an array have.
#[derive(Clone, Copy)]
pub enum Fields {
    All,
    /// The one that leads to the piece.
    OnlyNeeded,
}

/// As `normalise`, for one piece of the values. The other pieces are not looked at.
pub fn pack_piece(
    array: &ArrayRef,
    field: &ArrowField,
    piece: usize,
    given: Fields,
) -> Result<ArrayRef> {
    let whole = sql_type(field);
    if piece_count(whole) == 1 {
        return normalise(array, field);
    }
    match (field.data_type(), whole.struct_type()) {
        (Arrow::Struct(fields), Some(of)) => {
            let Some((position, inner)) = field_with_piece(of, piece) else {
                let marks = BooleanBuffer::new_set(array.len());
                return Ok(std::sync::Arc::new(BooleanArray::new(marks, array.nulls().cloned())));
            };
            let column =
                array.as_struct().column(if let Fields::All = given { position } else { 0 });
            let values = pack_piece(column, &fields[position], inner, given)?;
            let Some(valid) = array.nulls() else { return Ok(values) };
            let is_null = BooleanArray::new(!valid.inner(), None);
            arrow_select::nullif::nullif(&values, &is_null).map_err(Error::internal)
        }
        (Arrow::Dictionary(..) | Arrow::RunEndEncoded(..), _) => {
            let (values, route, arena) =
                (normalise(array, field)?, Route::new(whole, piece)?, Arena::new());
            let mut own: Vec<_> =
                (0..values.len()).map(|row| datum_at(&values, whole, row)).collect();
            route.follow(&mut own, &arena)?;
            build_array(piece_types(whole)?[piece], own.into_iter())
        }
        _ => packed(array, field, Some((piece, given))),
    }
}

/// As `normalise`, for a field whose Arrow type is nested.
pub fn pack(array: &ArrayRef, field: &ArrowField) -> Result<ArrayRef> {
    packed(array, field, None)
}

/// Only a list can be asked for a piece.
fn packed(
    array: &ArrayRef,
    field: &ArrowField,
    piece: Option<(usize, Fields)>,
) -> Result<ArrayRef> {
    let in_column = |it: Error| Error::new(it.kind(), format!("column \"{}\": {it}", field.name()));
    let data_type = nested_type(field).map_err(in_column)?;
    let lists = |values: &ArrayRef, item: &ArrowField, range: &dyn Fn(usize) -> Range<usize>| {
        let rows = || (0..array.len()).map(|row| array.is_valid(row).then(|| range(row)));
        // A slice of an array has all the items still, and only its own are converted.
        let filled = || rows().flatten().filter(|range| range.start != range.end);
        let start = filled().map(|range| range.start).min().unwrap_or(0);
        let end = filled().map(|range| range.end).max().unwrap_or(0);
        if filled().any(|range| range.start > range.end) || end > values.len() {
            return Err(in_column(Error::data("a list's offsets lie outside its items")));
        }
        let (values, element) =
            (values.slice(start, end - start), data_type.element().unwrap_or(data_type));
        let (items, element) = match piece {
            Some((piece, given)) => {
                (pack_piece(&values, item, piece, given)?, piece_types(element)?[piece])
            }
            None => (normalise(&values, item)?, element),
        };
        let shifted = |range: Range<usize>| match range.is_empty() {
            true => 0..0,
            false => range.start - start..range.end - start,
        };
        pack_lists(&items, element, rows().map(|row| row.map(shifted))).map_err(in_column)
    };
    match field.data_type() {
        Arrow::List(item) => {
            let list = array.as_list::<i32>();
            lists(list.values(), item, &between(list.value_offsets()))
        }
        Arrow::LargeList(item) => {
            let list = array.as_list::<i64>();
            lists(list.values(), item, &between(list.value_offsets()))
        }
        Arrow::ListView(item) => {
            let list = array.as_list_view::<i32>();
            lists(list.values(), item, &sized(list.value_offsets(), list.value_sizes()))
        }
        Arrow::LargeListView(item) => {
            let list = array.as_list_view::<i64>();
            lists(list.values(), item, &sized(list.value_offsets(), list.value_sizes()))
        }
        Arrow::FixedSizeList(item, size) => {
            let size = size.as_usize();
            lists(array.as_fixed_size_list().values(), item, &|row| row * size..(row + 1) * size)
        }
        Arrow::Map(entries, _) => {
            let map = array.as_map();
            let pairs: ArrayRef = std::sync::Arc::new(map.entries().clone());
            lists(&pairs, entries, &between(map.value_offsets()))
        }
        Arrow::Struct(fields) if let Some(of) = data_type.struct_type() => {
            let columns = array.as_struct().columns().iter().zip(fields);
            let columns = columns.map(|(column, field)| normalise(column, field));
            pack_structs(&columns.collect::<Result<Vec<_>>>()?, of, array.len(), array.nulls())
        }
        Arrow::Union(members, _) => {
            let union = array.as_union();
            let text = |row| {
                let member = members.iter().find(|(id, _)| *id == union.type_id(row));
                let unlisted = || Error::data("a union has a member that its type does not list");
                let (member, mut text) = (member.ok_or_else(unlisted)?.1, Vec::new());
                let (values, own) = (normalise(&union.value(row), member)?, sql_type(member));
                let value = datum_at(&values, own, 0);
                write_json(&mut text, value, own);
                Ok((!value.is_null()).then_some(text))
            };
            let texts = (0..array.len()).map(text).collect::<Result<Vec<_>>>()?;
            build_array(
                data_type,
                texts.iter().map(|it| it.as_deref().map_or(Datum::Null, Datum::Bytes)),
            )
        }
        other => Err(Error::unsupported(format!("the Arrow type {other} is not supported"))),
    }
}

fn between<O: ArrowNativeType>(offsets: &[O]) -> impl Fn(usize) -> Range<usize> {
    |row| offsets[row].as_usize()..offsets[row + 1].as_usize()
}

fn sized<O: ArrowNativeType>(offsets: &[O], sizes: &[O]) -> impl Fn(usize) -> Range<usize> {
    |row| offsets[row].as_usize()..offsets[row].as_usize().saturating_add(sizes[row].as_usize())
}
