//! PostgreSQL's functions of an array's dimensions. Those of a list of lists are its first elements'.

use fuselane_types::nested::List;

use super::{list_in, listed};
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::Dynamic;
use crate::overload::{partial, total};

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("array_ndims", "How many levels of lists there are; NULL for an empty list.", ("array_ndims([[1]])", "2"),
        &[total!("list -> INTEGER", |_, list: List<'_>| lengths(list).enumerate().last().map(|(level, _)| level + 1)).nullable()]),
    scalar("array_dims", "The first and last position at each level.", ("array_dims([[1, 2]])", "[1:1][1:2]"),
        &[total!("list -> VARCHAR", |_, list: List<'_>| (!list.is_empty()).then(|| lengths(list).map(|length| format!("[1:{length}]")).collect::<String>())).nullable()]),
    scalar("array_lower", "The first position at a level, which is 1; NULL if there is none.", ("array_lower([7], 1)", "1"),
        &[total!("list, level BIGINT -> INTEGER", |_, list: List<'_>, level: i64| length_at(list, level).map(|_| 1)).nullable()]),
    scalar("array_upper", "The last position at a level; NULL if there is none.", ("array_upper([7, 8], 1)", "2"),
        &[total!("list, level BIGINT -> INTEGER", |_, list: List<'_>, level: i64| length_at(list, level)).nullable()]),
    scalar("trim_array", "Without so many elements at the end.", ("trim_array([1, 2, 3], 2)", "[1]"), &[
        partial!("list, n BIGINT -> same", |c, list: List<'_>, n: i64| {
            require((0..=list.len() as i64).contains(&n), "trim_array takes from 0 to all of a list's elements")?;
            listed(c, list.iter().take(list.len() - n as usize))
        }),
    ]),
];

fn lengths(list: List<'_>) -> impl Iterator<Item = usize> {
    let levels = std::iter::successors(Some(list), |outer| {
        list_in(Dynamic { value: outer.get(0), data_type: outer.element })
            .filter(|_| outer.element.is_list())
    });
    levels.map(|level| level.len()).take_while(|length| *length > 0)
}

fn length_at(list: List<'_>, level: i64) -> Option<usize> {
    lengths(list).nth(usize::try_from(level).ok()?.checked_sub(1)?)
}
