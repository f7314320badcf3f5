//! Functions that put a list in order.

use std::cmp::Ordering;

use fuselane_types::nested::{List, compare};
use fuselane_types::{DataType, Datum, Error, Result};

use super::{listed, unpacked};
use crate::definition::{Definition, scalar};
use crate::kernel::Call;
use crate::overload::{Preparation, preparation, share, total};

const ORDER: Preparation = preparation(&[1, 2], |words| share(Order::new(words)));
const NULL_ORDER: Preparation =
    preparation(&[1], |words| share(Order::new(&[&["DESC"], words].concat())));

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("list_sort array_sort", "In order. The direction is `'ASC'` or `'DESC'`, and `nulls` is `'NULLS LAST'` or `'NULLS FIRST'`.", ("list_sort([1, NULL, 2], 'DESC')", "[2, 1, NULL]"), &[
        total!("list, direction VARCHAR?, nulls VARCHAR? -> same", |c, list: List<'_>, order: &Order| order.sort(c, list)).prepared(ORDER),
    ]),
    scalar("list_reverse_sort array_reverse_sort", "In descending order.", ("list_reverse_sort([1, 2])", "[2, 1]"), &[
        total!("list, nulls VARCHAR? -> same", |c, list: List<'_>, order: &Order| order.sort(c, list)).prepared(NULL_ORDER),
    ]),
    scalar("list_grade_up array_grade_up grade_up", "The positions of the elements, in the order of `list_sort`.", ("list_grade_up([30, 10, 20])", "[2, 3, 1]"), &[
        total!("list, direction VARCHAR?, nulls VARCHAR? -> BIGINT[]", |c, list: List<'_>, order: &Order| {
            let mut positions = unpacked(0..list.len(), c.arena)?;
            positions.sort_by(|a, b| order.compare(list.get(*a), list.get(*b), list.element));
            listed(c, positions.iter().map(|at| Datum::Int(*at as i128 + 1)))
        }).prepared(ORDER),
    ]),
];

struct Order {
    descending: bool,
    nulls_first: bool,
}

impl Order {
    fn new(words: &[&str]) -> Result<Self> {
        let is_second = |at: usize, [first, second]: [&str; 2]| match words.get(at) {
            Some(word) if word.replace('_', " ").eq_ignore_ascii_case(second) => Ok(true),
            Some(word) if !word.replace('_', " ").eq_ignore_ascii_case(first) => Err(Error::data(
                format!("the order of a list is '{first}' or '{second}', not '{word}'"),
            )),
            _ => Ok(false),
        };
        let descending = is_second(0, ["ASC", "DESC"])?;
        Ok(Self { descending, nulls_first: is_second(1, ["NULLS LAST", "NULLS FIRST"])? })
    }

    #[inline]
    fn compare(&self, a: Datum<'_>, b: Datum<'_>, of: DataType) -> Ordering {
        let is_turned = if a.is_null() || b.is_null() { self.nulls_first } else { self.descending };
        if is_turned { compare(b, a, of) } else { compare(a, b, of) }
    }

    fn sort<'a>(&self, call: &Call<'_, 'a>, list: List<'a>) -> Result<&'a [u8]> {
        let mut values = unpacked(list.iter(), call.arena)?;
        values.sort_by(|a, b| self.compare(*a, *b, list.element));
        listed(call, values.iter().copied())
    }
}
