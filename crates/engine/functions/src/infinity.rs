//! Functions of infinite dates and timestamps. Kernels see only finite ones: a row with an infinite
//! argument gets what [`DataType::of_infinite`] says, whatever the function.

use fuselane_types::column::{Column, Results, Values, of_row};
use fuselane_types::{Arena, DataType, Result};

/// The positions of the arguments that a signature takes as dates or timestamps. A test, such as
/// `isinf`, and a series see infinities themselves.
pub(crate) fn times_among(signature: &str, types: &[DataType], result: DataType) -> Vec<usize> {
    let parameters = signature.split("->").next().unwrap_or_default();
    let takes_times = ["DATE", "TIMESTAMP"].iter().any(|name| parameters.contains(name))
        && result != DataType::Boolean
        && !result.is_nested();
    (0..types.len()).filter(|at| takes_times && types[*at].infinity().is_some()).collect()
}

fn integers<'c>(column: &Column<'c, '_>) -> &'c [i64] {
    if let Values::Int(values) = column.values { values } else { &[] }
}

/// Fills in `results` through `call`, which is given no infinity at the positions `times`.
#[inline]
pub(crate) fn with_finite_times<'a>(
    times: &[usize],
    (arguments, types): (&[Column<'_, 'a>], &[DataType]),
    (results, result): (&mut Results<'_, 'a>, DataType),
    arena: &'a Arena,
    call: impl FnOnce(&[Column<'_, 'a>], &mut Results<'_, 'a>) -> Result<()>,
) -> Result<()> {
    let has_infinity = |&at: &usize| {
        let infinity = types[at].infinity().unwrap_or_default() as u64;
        // The sign of a difference needs no comparison of vectors, which not every processor has.
        let margin = |value: &i64| (infinity - 1).wrapping_sub(value.unsigned_abs());
        integers(&arguments[at]).iter().fold(0, |any, value| any | margin(value)) >> 63 == 1
    };
    if !times.iter().any(has_infinity) {
        return call(arguments, results);
    }
    let mut finite = arguments.to_vec();
    for &at in times {
        let tamed = |&value: &i64| if types[at].is_infinite(value.into()) { 0 } else { value };
        finite[at].values =
            Values::Int(arena.alloc_slice_fill_iter(integers(&arguments[at]).iter().map(tamed)));
    }
    call(&finite, results)?;
    for row in 0..results.rows() {
        let mut values =
            times.iter().map(|&at| (types[at], of_row(integers(&arguments[at]), row).into()));
        if let Some((_, value)) = values.find(|(of, value)| of.is_infinite(*value)) {
            results.set(row, result.of_infinite(value));
        }
    }
    Ok(())
}
