//! What a file's reader is told about the rows that its pipeline will drop anyway.

use fuselane_lores::{ColumnKeys, Pipeline, Source};
use fuselane_types::{Forms, KeySet, Result, RowFilter};

use crate::objects::Objects;
use crate::query::Query;
use crate::scans::morsels::Morsel;
use crate::scans::scout::{Scouted, scout};

/// The join filters that a source outside the store may apply itself.
pub fn key_sets<'a>(
    pipeline: &Pipeline,
    objects: &'a Objects,
) -> Result<Vec<(ColumnKeys, KeySet<'a>)>> {
    let mut sets = Vec::new();
    if let Source::Batches { keys, .. } = &pipeline.source {
        for keys in keys {
            let set = objects.table(keys.table)?.key_set(keys.least, keys.bits);
            sets.extend(set.map(|set| (*keys, set)));
        }
    }
    Ok(sets)
}

/// What the plan says, and what a scout finds. The parts that it rules out leave `morsels`.
pub fn row_filter<'a>(
    query: &Query,
    pipeline: &Pipeline,
    morsels: &mut Vec<Morsel>,
) -> Result<RowFilter<'a>> {
    let Source::Batches { table, bounds, hints, .. } = &pipeline.source else {
        return Ok(RowFilter::default());
    };
    let (mut bounds, tests) = (bounds.clone(), hints.tests.clone());
    if let Some(firsts) = &hints.firsts
        && let Some(Scouted { bound, is_wanted }) =
            scout(firsts, &tests, (&**table, &bounds), query.workers)?
    {
        bounds.extend(bound);
        morsels.retain(|morsel| !matches!(morsel, Morsel::Part(part) if !is_wanted[*part]));
    }
    let glimpses = hints.glimpses.clone();
    Ok(RowFilter { bounds, keys: Vec::new(), tests, glimpses, forms: Forms::Spans })
}
