//! Sorts what a pipeline has collected: at once if it fits, and otherwise one range at a time.

use std::sync::Arc;

use fuselane_tuning::FastPath;
use fuselane_types::Result;

use super::{Entry, SortWord, sort};
use crate::spill::{Bucket, Collected, Division, Portion, Rows, Share, Spooled};
use crate::{Relation, Storage, Workers};

/// What sorting takes beside its input.
pub(crate) fn working_bytes(rows: usize, layout: &[Storage]) -> usize {
    rows * (size_of::<Entry>() + 2 * Storage::row_bytes(layout))
}

/// The first `limit` rows. The spools must have had `division`, which is by these keys.
pub fn sort_collected(
    (parts, division): (Vec<Spooled>, &Division),
    layout: &[Storage],
    (keys, limit): (&[SortWord], usize),
    workers: &Workers,
) -> Result<Rows> {
    // The input is freed before the output is made.
    let needs = |rows| working_bytes(rows, layout) - rows * Storage::row_bytes(layout);
    Ok(match division.collect(parts, needs, workers)? {
        Collected::Resident(rows) => {
            Relation::from_block(sort(rows, layout, keys, limit, workers)?).into()
        }
        Collected::Divided(buckets) => {
            sort_ranges(buckets, division, keys, workers)?.slice(0, limit)
        }
    })
}

pub(crate) fn sort_ranges(
    buckets: Vec<Bucket>,
    division: &Division,
    keys: &[SortWord],
    workers: &Workers,
) -> Result<Rows> {
    _ = FastPath::SpilledSort.take();
    // A range's rows may wait once more, as a result, for those of the ranges before.
    let cost = |Share { sides: [range], .. }: &Share<1>| {
        2 * range.bytes() + working_bytes(range.row_count(), range.layout())
    };
    let keys: Arc<[SortWord]> = keys.into();
    let portion = |Share { sides: [range], .. }| {
        let keys = keys.clone();
        Portion::of(range, move |range, workers| {
            let rows = range.load(&workers.memory)?.in_order();
            sort(rows, range.layout(), &keys, usize::MAX, workers).map(Relation::from_block)
        })
    };
    let ranges = division.shares([buckets], &cost, workers)?;
    Ok(Rows::Spilled(ranges.into_iter().map(portion).collect()))
}
