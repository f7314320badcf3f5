//! Functions that make a list from the elements of others.

use std::iter::{once, repeat_n};

use fuselane_types::nested::{List, ListBuilder, Packing, append_struct, join_lists};
use fuselane_types::{DataType, Datum, Error, Result};

use super::{checked_length, element_of, elements, fields_of, list_in, listed};
use crate::datums::{int_of, require};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic, Rest};
use crate::overload::{partial, total};
use crate::signature::Argument;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("list_concat list_cat array_concat array_cat", "The elements of all the lists that are not NULL; the operator `||`.", ("list_concat([1], NULL, [2, 3])", "[1, 2, 3]"), &[
        total!("same[]... -> same[]", |c, lists: Rest| {
            let empty = List::new(&[], element_of(c.result));
            let parts = lists.strings().map(move |bytes| empty.with_bytes(bytes)).map(|list| (list, 0..list.len()));
            lists.strings().next().map(|_| join_lists(empty.element, parts, c.arena))
        }).taking_nulls(),
    ]),
    scalar("list_append array_append array_push_back", "With one more element at the end. A NULL list counts as empty.", ("list_append([1], 2)", "[1, 2]"),
        &[total!("list same[], element same -> same[]", |c, list: Option<List<'_>>, x: Dynamic| extended(c, list, x.value, false)).taking_nulls()]),
    scalar("list_prepend array_prepend", "With one more element at the start.", ("list_prepend(0, [1])", "[0, 1]"),
        &[total!("element same, list same[] -> same[]", |c, x: Dynamic, list: Option<List<'_>>| extended(c, list, x.value, true)).taking_nulls()]),
    scalar("array_push_front", "`list_prepend`, with the list first.", ("array_push_front([1], 0)", "[0, 1]"),
        &[total!("list same[], element same -> same[]", |c, list: Option<List<'_>>, x: Dynamic| extended(c, list, x.value, true)).taking_nulls()]),
    scalar("array_pop_front", "Without the first element.", ("array_pop_front([1, 2])", "[2]"), &[total!("list -> same", |c, list: List<'_>| join_lists(list.element, once((list, list.len().min(1)..list.len())), c.arena))]),
    scalar("array_pop_back", "Without the last element.", ("array_pop_back([1, 2])", "[1]"),
        &[total!("list -> same", |c, list: List<'_>| join_lists(list.element, once((list, 0..list.len().saturating_sub(1))), c.arena))]),
    scalar("list_reverse array_reverse", "The elements from the last to the first.", ("list_reverse([1, 2])", "[2, 1]"), &[total!("list -> same", |c, list: List<'_>| listed(c, list.iter().rev()))]),
    scalar("list_repeat", "The elements so many times over; also `repeat`.", ("list_repeat([1, 2], 2)", "[1, 2, 1, 2]"), &[
        partial!("list, times BIGINT -> same", |c, list: List<'_>, times: i64| {
            listed(c, list.iter().cycle().take(checked_length(list.len() as i128 * i128::from(times), c.arena)?))
        }),
    ]),
    scalar("list_resize array_resize", "Cut to a length, or filled up to it with a value or NULL.", ("list_resize([1], 3, 0)", "[1, 0, 0]"), &[
        partial!("list same[], length BIGINT, filler same? -> same[]", |c, list: Option<List<'_>>, length: Option<i64>, filler: Option<Dynamic>| {
            require(length.is_none_or(|length| length >= 0), "a list's length cannot be negative")?;
            let (length, filler) = (checked_length(length.unwrap_or(0).into(), c.arena)?, filler.map_or(Datum::Null, |filler| filler.value));
            list.map(|list| listed(c, (0..length).map(#[inline(always)] move |at| if at < list.len() { list.get(at) } else { filler })))
        }).taking_nulls(),
    ]),
    scalar("list_select array_select", "The elements at some positions, and NULL for one that is outside the list.", ("list_select([7, 8], [2, 2, 3])", "[8, 8, NULL]"), &[
        partial!("list, positions BIGINT[] -> same", |c, list: List<'_>, positions: List<'_>| {
            require(!positions.has_nulls(), "the positions of list_select cannot be NULL")?;
            listed(c, (0..positions.len()).map(#[inline(always)] |at| usize::try_from(int_of(positions.slot(Packing::I64, at)) - 1).map_or(Datum::Null, |at| list.get(at))))
        }),
    ]),
    scalar("list_where array_where", "The elements at the positions where a mask is true.", ("list_where([7, 8], [false, true])", "[8]"), &[
        partial!("list, mask BOOLEAN[] -> same", |c, list: List<'_>, mask: List<'_>| {
            require(!mask.has_nulls(), "the mask of list_where cannot hold NULL")?;
            listed(c, (0..mask.len()).filter(|at| mask.fixed_values().get(*at) != Some(&0)).map(#[inline(always)] |at| list.get(at)))
        }),
    ]),
    scalar("flatten", "The elements of the lists within a list.", ("flatten([[1], NULL, [2, 3]])", "[1, 2, 3]"), &[
        total!("list -> list", |c, lists: List<'_>| {
            listed(c, lists.iter().flat_map(|value| elements(list_in(Dynamic { value, data_type: lists.element }))))
        }).try_typed(flattened),
    ]),
    scalar("list_zip array_zip", "A row of the lists' elements for each position. NULLs fill up the shorter lists, unless a last argument `true` cuts the longer ones.",
        ("list_zip([1, 2], ['a'])", "[(1, a), (2, NULL)]"), &[total!("lists any... -> list", |c, given: Rest| zipped(c, given)).try_typed(zipped_type).taking_nulls()]),
    scalar("array_fill", "A list of one value, with a length for each level.", ("array_fill(7, [2])", "[7, 7]"), &[
        partial!("value any, lengths BIGINT[] -> same[]", |c, x: Dynamic, lengths: Option<List<'_>>| {
            let length = lengths.filter(|lengths| lengths.len() == 1 && !lengths.has_nulls());
            let length = length.ok_or_else(|| Error::data("array_fill takes one length; nest calls for more levels"))?;
            listed(c, repeat_n(x.value, checked_length(int_of(length.get(0)), c.arena)?))
        }).taking_nulls(),
    ]),
];

#[inline]
fn extended<'a>(
    call: &Call<'_, 'a>,
    list: Option<List<'_>>,
    value: Datum<'_>,
    in_front: bool,
) -> Result<&'a [u8]> {
    let one = List::new(listed(call, once(value))?, element_of(call.result));
    let list = list.unwrap_or(one.with_bytes(&[]));
    let parts = if in_front { [one, list] } else { [list, one] };
    join_lists(one.element, parts.iter().map(|part| (*part, 0..part.len())), call.arena)
}

fn flattened(arguments: &[Argument]) -> Result<DataType> {
    match element_of(arguments[0].data_type) {
        inner if inner == DataType::Null || inner.is_list() => DataType::list(element_of(inner)),
        _ => Err(Error::binding(format!(
            "flatten needs a list of lists, not {}",
            arguments[0].data_type
        ))),
    }
}

fn zipped_type(arguments: &[Argument]) -> Result<DataType> {
    let has_flag =
        arguments.len() > 1 && arguments[arguments.len() - 1].data_type == DataType::Boolean;
    let element = |list: &Argument| match list.data_type {
        own if own == DataType::Null || own.is_list() => Ok(element_of(own)),
        other => Err(Error::binding(format!("list_zip needs lists, not {other}"))),
    };
    let lists = &arguments[..arguments.len() - usize::from(has_flag)];
    DataType::list(DataType::row(lists.iter().map(element).collect::<Result<Vec<_>>>()?)?)
}

fn zipped<'a>(call: &Call<'_, 'a>, given: Rest<'_, 'a>) -> Result<&'a [u8]> {
    let of = fields_of(element_of(call.result))?;
    let lists: Vec<_> = given.iter().take(of.fields().len()).map(list_in).collect();
    let lengths = lists.iter().map(|list| list.map_or(0, |list| list.len()));
    let cuts = matches!(given.iter().last().map(|last| last.value), Some(Datum::Bool(true)));
    let (mut rows, mut row) = (ListBuilder::new(element_of(call.result)), Vec::new());
    for at in 0..if cuts { lengths.min() } else { lengths.max() }.unwrap_or(0) {
        row.clear();
        append_struct(
            of,
            lists.iter().map(|list| list.map_or(Datum::Null, |list| list.get(at))),
            &mut row,
        )?;
        rows.push(Datum::Bytes(&row));
        call.arena.make_room(rows.size())?;
    }
    rows.finish(call.arena)
}
