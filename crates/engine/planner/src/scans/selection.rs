//! Spares a second scan of a table. The few rows that a join's keys have left of it are kept, and a
//! later scan under a subset of those keys starts from them.
//!
//! In `sales JOIN (SELECT item, avg(price) FROM sales GROUP BY item) USING (item) JOIN rare USING
//! (item)`, the keys of `rare` filter both scans of `sales`. The first scan stores the numbers of
//! the rows that pass, and the second gathers only those rows.
//!
//! # Rules
//! - A selection is kept from a stream that has every row of its scan, after one filter alone.
//! - The filter must test one of that scan's own columns, and not one that a join in place added.
//! - It is reused by a scan of the same snapshot of the table, with a filter on the same column
//!   whose keys are proved to be a subset of the kept ones.

use std::any::Any;

use fuselane_hires::{FieldId, NodeId, Op};
use fuselane_plan::ColumnId;
use fuselane_store::{StoredTable, TableId};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::ROWS_WORTH_COSTING;
use fuselane_types::{Result, Table};

use crate::Planner;
use crate::builder::Builder;
use crate::joins::key_filters::{Applied, KeyFilter};
use crate::streams::Stream;
use crate::streams::bindings::{by_position, with_core};
use crate::streams::carry::Fetch;
use crate::streams::sharing::{reopen, share};

/// With more rows left, gathering from them is hardly faster than a scan.
const MAX_SELECTIVITY: f64 = 0.02;

/// A stored table, and the position of one of its columns.
pub type StoredPlace = (TableId, usize);

pub fn place_of(table: &dyn Table, position: usize) -> Option<StoredPlace> {
    Some(((table as &dyn Any).downcast_ref::<StoredTable>()?.id(), position))
}

/// The numbers of at least those rows of a table whose value in a column is in a key set.
#[derive(Clone, Copy)]
pub struct Selection {
    place: StoredPlace,
    set: usize,
    selectivity: f64,
    vector: NodeId,
    rows: FieldId,
}

/// Deleted rows do not count. Where a table has any, the first mask of its scan removes just those.
fn has_every_row(builder: &Builder, stream: &Stream) -> bool {
    let plan = &builder.plan;
    let (Some(scan), Op::Mask { input, .. }) = (stream.scan, plan.op(stream.node)) else {
        return stream.whole;
    };
    plan.stored_table(scan.vector).is_some_and(|table| !table.is_dense())
        && matches!(plan.op(*input), Op::Position { field, .. } if *field == scan.position)
}

/// The filter's column and the scan's row number, if another scan may have a use for what the
/// filter is about to leave of the stream.
pub fn worth_keeping(
    builder: &Builder,
    stream: &Stream,
    candidate: Applied,
) -> Option<(StoredPlace, FieldId)> {
    let scan =
        stream.scan.filter(|_| has_every_row(builder, stream) && builder.rounds.is_empty())?;
    let place = builder.columns.place_in(scan.vector, candidate.filter.column)?;
    let pays = scan.rows >= ROWS_WORTH_COSTING.float()
        && candidate.selectivity <= MAX_SELECTIVITY
        && builder.columns.is_scanned_again(place);
    pays.then_some((place, scan.position))
}

pub fn keep_selection(
    builder: &mut Builder,
    stream: &mut Stream,
    (place, rows): (StoredPlace, FieldId),
    Applied { filter, selectivity }: Applied,
) -> Result<Selection> {
    let row = builder.columns.temporary();
    stream.columns.insert(row, builder.plan.field(rows));
    let mut shared = share(builder, stream.clone(), Fetch::Late)?;
    shared.stream.columns.remove(&row);
    // The two scans may be joined with each other, so each needs fields of its own.
    *stream = reopen(builder, &shared)?;
    Ok(Selection { place, set: filter.set, selectivity, vector: shared.vector, rows })
}

/// Starts a fresh scan from a selection instead, if one of its filters allows that.
pub fn reuse_selection(
    planner: &mut Planner,
    fresh: Stream,
    filters: &[KeyFilter],
) -> Result<Stream> {
    let builder = &mut planner.builder;
    let Some(scan) = fresh.scan.filter(|_| builder.rounds.is_empty()) else { return Ok(fresh) };
    let usable = |filter: &KeyFilter| {
        let place = builder.columns.place_in(scan.vector, filter.column)?;
        let covers = |kept: &&Selection| {
            kept.place == place
                && (kept.set == filter.set
                    || planner.key_sets[filter.set].within.contains(&kept.set))
        };
        Some((*filter, *planner.selections.iter().find(covers)?))
    };
    let found = filters.iter().find_map(usable).filter(|_| FastPath::ReusedScan.take());
    let Some((filter, kept)) = found else { return Ok(fresh) };
    let input = builder.plan.add(Op::SplitPar { input: kept.vector })?;
    let mut stream = Stream { node: input, scan: None, whole: false, ..fresh };
    let row = builder.eval_one(&mut stream, "row", builder.plan.field(kept.rows))?;
    for binding in stream.columns.values_mut() {
        let lazy = by_position(&builder.plan, binding, Some(scan))?;
        *binding = with_core(&builder.plan, &lazy, row.clone())?;
    }
    stream.rows *= kept.selectivity;
    stream.lanes = stream.rows;
    let reuse = KeyFilter { set: kept.set, column: filter.column };
    stream.applied.push(Applied { filter: reuse, selectivity: kept.selectivity });
    Ok(stream)
}

/// The key sets that are known to hold every value of a column.
pub fn sets_holding(stream: &Stream, column: Option<ColumnId>) -> Vec<usize> {
    let known = stream.within.iter().filter(|known| Some(known.column) == column);
    known.map(|known| known.set).collect()
}
