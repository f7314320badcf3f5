//! Functions that look for elements. NULL equals NULL here, unless a function says otherwise.

use fuselane_types::nested::{List, compare};
use fuselane_types::{Arena, DataType, Datum, Result};

use super::{elements, listed, unpacked};
use crate::definition::{Definition, scalar};
use crate::kernel::Dynamic;
use crate::overload::total;

/// A longer list is sorted before it is searched again and again.
const MOST_SCANNED: usize = 12;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("list_position list_indexof array_position array_indexof", "Where a value first is, from `start` on, or NULL.", ("list_position([7, NULL], NULL)", "2"), &[
        total!("list same[], value same, start BIGINT? -> INTEGER", |_, list: Option<List<'_>>, x: Dynamic, start: Option<i64>| {
            list.and_then(|list| positions(list, x.value).find(|at| *at as i64 >= start.unwrap_or(1)))
        }).taking_nulls().nullable(),
    ]),
    scalar("array_positions", "All the positions of a value.", ("array_positions([7, 8, 7], 7)", "[1, 3]"), &[
        total!("list same[], value same -> INTEGER[]", |c, list: Option<List<'_>>, x: Dynamic| {
            list.map(|list| listed(c, positions(list, x.value).map(|at| Datum::Int(at as i128))))
        }).taking_nulls(),
    ]),
    scalar("array_remove", "Without the elements that equal a value.", ("array_remove([7, NULL], NULL)", "[7]"), &[
        total!("list same[], value same -> same[]", |c, list: Option<List<'_>>, x: Dynamic| {
            list.map(|list| listed(c, list.iter().filter(|own| compare(*own, x.value, list.element).is_ne())))
        }).taking_nulls(),
    ]),
    scalar("array_replace", "With a new value for the elements that equal an old one.", ("array_replace([7, 8], 7, 0)", "[0, 8]"), &[
        total!("list same[], old same, new same -> same[]", |c, list: Option<List<'_>>, old: Dynamic, new: Dynamic| {
            list.map(|list| listed(c, list.iter().map(|own| if compare(own, old.value, list.element).is_eq() { new.value } else { own })))
        }).taking_nulls(),
    ]),
    scalar("list_has_any array_has_any", "Whether two lists share an element that is not NULL; the operator `&&`.", ("list_has_any([1, 2], [2, 3])", "true"), &[
        total!("same[], same[] -> BOOLEAN", |c, list: List<'_>, wanted: List<'_>| {
            let set = Set::of(list, c.arena)?;
            present(wanted).any(|value| set.has(value))
        }),
    ]),
    scalar("list_has_all array_has_all", "Whether the first list has every element of the second that is not NULL; the operators `@>` and `<@`.", ("list_has_all([1, 2], [2, 3])", "false"), &[
        total!("same[], same[] -> BOOLEAN", |c, list: List<'_>, wanted: List<'_>| {
            let set = Set::of(list, c.arena)?;
            present(wanted).all(|value| set.has(value))
        }),
    ]),
    scalar("list_intersect array_intersect", "The distinct elements of the first list that the second has too, without NULL.", ("list_intersect([1, 2, 2], [2, 3])", "[2]"), &[
        total!("same[], same[] -> same[]", |c, list: Option<List<'_>>, other: Option<List<'_>>| {
            let set = other.map(|other| Set::of(other, c.arena)).transpose()?;
            let own = list.map(|list| distinct(list, c.arena)).transpose()?;
            own.map(|own| listed(c, own.iter().map(|pair| pair.1).filter(|value| set.as_ref().is_some_and(|set| set.has(*value)))))
        }).taking_nulls(),
    ]),
    scalar("list_distinct array_distinct", "The first of each element, without NULL.", ("list_distinct([2, NULL, 1, 2])", "[2, 1]"),
        &[total!("list -> same", |c, list: List<'_>| listed(c, distinct(list, c.arena)?.iter().map(|pair| pair.1)))]),
    scalar("list_unique array_unique", "How many distinct elements there are, without NULL.", ("list_unique([2, NULL, 2])", "1"),
        &[total!("list -> BIGINT", |c, list: List<'_>| distinct(list, c.arena)?.len())]),
];

#[inline]
pub(super) fn present(list: List<'_>) -> impl Iterator<Item = Datum<'_>> + Clone {
    elements(Some(list)).filter(|value| !value.is_null())
}

/// Where a value is, counted from 1.
#[inline]
fn positions<'a>(list: List<'a>, value: Datum<'a>) -> impl Iterator<Item = usize> + Clone {
    (1..=list.len()).filter(move |at| compare(list.get(at - 1), value, list.element).is_eq())
}

enum Set<'a> {
    Short(List<'a>),
    Sorted(Vec<Datum<'a>>, DataType),
}

impl<'a> Set<'a> {
    #[inline]
    fn of(list: List<'a>, arena: &Arena) -> Result<Self> {
        if list.len() <= MOST_SCANNED {
            return Ok(Self::Short(list));
        }
        let mut sorted = unpacked(list.iter(), arena)?;
        sorted.sort_unstable_by(|a, b| compare(*a, *b, list.element));
        Ok(Self::Sorted(sorted, list.element))
    }

    #[inline]
    fn has(&self, value: Datum<'a>) -> bool {
        match self {
            Self::Short(list) => positions(*list, value).next().is_some(),
            Self::Sorted(all, of) => all.binary_search_by(|own| compare(*own, value, *of)).is_ok(),
        }
    }
}

/// The first position of each value that is not NULL, and that value, in the list's order.
fn distinct<'a>(list: List<'a>, arena: &Arena) -> Result<Vec<(usize, Datum<'a>)>> {
    let mut all = unpacked(list.iter().enumerate(), arena)?;
    all.retain(|(_, value)| !value.is_null());
    all.sort_by(|a, b| compare(a.1, b.1, list.element));
    all.dedup_by(|a, b| compare(a.1, b.1, list.element).is_eq());
    all.sort_unstable_by_key(|(position, _)| *position);
    Ok(all)
}
