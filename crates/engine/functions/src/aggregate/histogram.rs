//! Aggregates that list how often values occur.

use fuselane_types::aggregate::{Number, States};
use fuselane_types::nested::{List, build_list, build_map, compare};
use fuselane_types::{Arena, DataType, Datum, Result};

use super::Shape;
use super::frequency::value_counts;
use super::setting::with_setting;
use crate::datums::{bytes_of, int_of, require};
use crate::definition::{Definition, aggregate, over};

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate("histogram", "A map from each value to its count. With `bins`, a value counts for the least bin that is not below it, or else for the type's greatest value.",
        ("histogram(x) FROM (VALUES (2), (1), (2)) t(x)", "{1=1, 2=2}"), &[
        over("any -> map", |shape| tallies(shape, in_order)).try_typed(counts_type),
        over("value same, bins same[] -> map", |shape| tallies(shape, binned::<false>)).try_typed(counts_type),
    ]),
    aggregate("histogram_exact", "The same, but a value counts only for a bin that equals it.", ("histogram_exact(x, [1, 2]) FROM (VALUES (2)) t(x)", "{1=0, 2=1}"),
        &[over("value same, bins same[] -> map", |shape| tallies(shape, binned::<true>)).try_typed(counts_type)]),
    aggregate("approx_top_k", "The `k` most frequent values, the most frequent first. It is exact.", ("approx_top_k(x, 1) FROM (VALUES (2), (1), (2)) t(x)", "[2]"),
        &[over("value any, k BIGINT -> same[]", |shape| tallies(shape, most_frequent))]),
];

fn counts_type(types: &[DataType]) -> Result<DataType> {
    DataType::map(types[0], DataType::UBigInt)
}

/// A group's values, each with its count.
type Tally<'t> = Vec<(Datum<'t>, i64)>;

/// Makes the result of a tally and the second argument.
type Finish = for<'a> fn(Tally<'_>, Datum<'_>, Shape, &'a Arena) -> Result<&'a [u8]>;

fn tallies(shape: Shape, finish: Finish) -> Box<dyn States> {
    let of = shape.types[0];
    with_setting(shape, value_counts(of), move |states, group, setting, arena| {
        let mut partial = states.partial();
        states.export(&[group as u32], &mut partial);
        let counts = i64::slice(&partial.items[1]).iter().enumerate();
        let tally: Tally =
            counts.map(|(row, count)| (partial.items[0].datum(row, of), *count)).collect();
        if tally.is_empty() {
            Ok(Datum::Null)
        } else {
            finish(tally, setting, shape, arena).map(Datum::Bytes)
        }
    })
}

fn in_order<'a>(
    mut tally: Tally<'_>,
    _: Datum<'_>,
    shape: Shape,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    tally.sort_unstable_by(|a, b| compare(a.0, b.0, shape.types[0]));
    map_of(tally, shape, arena)
}

fn map_of<'a>(tally: Tally<'_>, shape: Shape, arena: &'a Arena) -> Result<&'a [u8]> {
    build_map(
        shape.result,
        tally.into_iter().map(|(value, count)| (value, Datum::Int(count.into()))),
        arena,
    )
}

fn most_frequent<'a>(
    mut tally: Tally<'_>,
    k: Datum<'_>,
    shape: Shape,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    require(int_of(k) > 0, "the k of approx_top_k must be at least 1")?;
    let (of, k) = (shape.types[0], int_of(k) as usize);
    let order =
        |a: &(Datum, i64), b: &(Datum, i64)| b.1.cmp(&a.1).then_with(|| compare(a.0, b.0, of));
    if k < tally.len() {
        tally.select_nth_unstable_by(k - 1, order);
        tally.truncate(k);
    }
    tally.sort_unstable_by(order);
    build_list(of, tally.iter().map(|(value, _)| *value), arena)
}

fn binned<'a, const EXACT: bool>(
    tally: Tally<'_>,
    bins: Datum<'_>,
    shape: Shape,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let (of, list) = (shape.types[0], List::new(bytes_of(bins), shape.types[0]));
    require(!bins.is_null() && !list.has_nulls(), "the bins of a histogram cannot be NULL")?;
    let (mut bins, mut others): (Tally, _) = (list.iter().map(|bin| (bin, 0)).collect(), 0);
    bins.sort_unstable_by(|a, b| compare(a.0, b.0, of));
    bins.dedup_by(|a, b| compare(a.0, b.0, of).is_eq());
    for (value, count) in tally {
        let at = bins.partition_point(|bin| compare(bin.0, value, of).is_lt());
        let bin = bins.get_mut(at).filter(|bin| !EXACT || compare(bin.0, value, of).is_eq());
        *bin.map_or(&mut others, |bin| &mut bin.1) += count;
    }
    let beyond = match of.int_range() {
        Some((_, greatest)) => Datum::Int(greatest),
        None if of.is_float() => Datum::Float(f64::INFINITY),
        None if of == DataType::Boolean => Datum::Bool(true),
        None => Datum::Bytes(&[]),
    };
    require(others == 0 || !of.is_nested(), "a nested value fits none of the histogram's bins")?;
    bins.extend((others > 0).then_some((beyond, others)));
    map_of(bins, shape, arena)
}
