//! Makes a column kernel out of a typed closure for one row.
//!
//! ```text
//! total!("text VARCHAR, n BIGINT -> VARCHAR", |_, text: &[u8], n: i64| first_chars(text, n))
//! ```
//!
//! The closure's first parameter is the [`Call`]. The others are the arguments, in order, and their
//! Rust types say how the columns are read: see [`Parameter`]. It may use `?`, and gives any
//! [`Outcome`]. Columns are looked at once, and the closure is inlined into the loop over them.
//!
//! A function that makes text takes `out: &mut String` or `&mut Out` before its arguments, and
//! appends its result. Many rows' results then reach the arena in one piece. It may give `false` for
//! NULL, and asks the arena for room before it writes much more than it was given.

mod outcomes;
mod parameters;
mod written;

use std::ops::Range;

use fuselane_types::Result;
use fuselane_types::column::Results;

pub(crate) use self::outcomes::Outcome;
pub(crate) use self::parameters::{Call, Dynamic, Parameter, Rest, Temporal};
pub(crate) use self::written::{Out, fill_written};

/// Fills in the results of some rows.
pub(crate) type Kernel =
    for<'c, 'a> fn(&Call<'c, 'a>, Range<usize>, &mut Results<'_, 'a>) -> Result<()>;

#[inline(always)]
pub(crate) fn fill<'a, T: Outcome<'a>>(
    call: &Call<'_, 'a>,
    (rows, can_take_long): (Range<usize>, bool),
    results: &mut Results<'_, 'a>,
    of_row: impl Fn(usize) -> Result<T>,
) -> Result<()> {
    for row in rows {
        if can_take_long {
            call.arena.check_cancelled()?;
        }
        of_row(row)?.put(call, results, row)?;
    }
    Ok(())
}

macro_rules! kernel {
    (|$call:pat_param, $out:ident: &mut $buffer:ty $(, $name:ident: $type:ty)*| $body:expr $(,)?) => {
        |call, rows, results| {
            let mut _position = 0;
            $(
                let $name = <$type as $crate::kernel::Parameter>::reader(call, _position)?;
                _position += 1;
            )*
            $crate::kernel::fill_written(call, rows, results, #[inline(always)] |$out: &mut $buffer, _row| {
                let $call = call;
                $(let $name: $type = $name(_row);)*
                let outcome = $body;
                Ok(outcome)
            })
        }
    };
    (|$call:pat_param $(, $name:ident: $type:ty)*| $body:expr $(,)?) => {
        |call, rows, results| {
            let mut _position = 0;
            $(
                let $name = <$type as $crate::kernel::Parameter>::reader(call, _position)?;
                _position += 1;
            )*
            let can_take_long = [$(<$type as $crate::kernel::Parameter>::CAN_BE_LONG),*].contains(&true);
            $crate::kernel::fill(call, (rows, can_take_long), results, #[inline(always)] |_row| {
                let $call = call;
                $(let $name: $type = $name(_row);)*
                let outcome = $body;
                Ok(outcome)
            })
        }
    };
}
pub(crate) use kernel;
