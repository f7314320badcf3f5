//! How what the threads of a pipeline have collected becomes one object.

use fuselane_lores::{Object, Pipeline, Sink};
use fuselane_runtime::Workers;
use fuselane_runtime::groups::{ByteCounts, DirectGroups, PartialGroups, PartialRuns};
use fuselane_runtime::join::{JoinTable, Layout, TableRows};
use fuselane_runtime::sort::sort_collected;
use fuselane_runtime::spill::{Division, Rows};
use fuselane_types::{Error, Result};

use crate::objects::Objects;
use crate::sinks::collector::Parts;

/// How a sink's rows are divided if they are spilled. Without one they keep their order.
pub fn division(sink: &Sink) -> Option<Division> {
    match sink {
        Sink::Sort { keys, .. } => Some(Division::by_order(keys)),
        Sink::Window { window, .. } => Some(window.division()),
        Sink::DirectGroups { layout, .. } | Sink::HashedGroups { layout, .. } => {
            Some(layout.division())
        }
        Sink::JoinTable { layout: Layout::Bloom { .. } | Layout::Cuckoo, .. } => None,
        Sink::JoinTable { layout, .. } => Some(layout.division()),
        Sink::Rows { .. } | Sink::Onward { .. } | Sink::Array(..) | Sink::Output { .. } => None,
    }
}

/// Makes the pipeline's object. Returns its number of rows, if it is a relation.
pub fn combine(
    pipeline: &Pipeline,
    (all, division): (Parts, Option<Division>),
    objects: &mut Objects,
    workers: &Workers,
) -> Result<Option<usize>> {
    let columns = pipeline.output();
    let divided = || division.as_ref().ok_or_else(|| Error::internal("a sink has no division"));
    let (output, rows) = match &pipeline.sink {
        Sink::Output { .. } | Sink::Onward { .. } => return Ok(None),
        Sink::Array(output, sink) => {
            let parts = (all.records, all.partitioned);
            return objects.arrays.finish((*output, sink), parts, columns, workers).map(|()| None);
        }
        Sink::JoinTable { output, layout, rows } => {
            return table((*output, *layout, *rows), pipeline, (all, division), objects, workers)
                .map(|()| None);
        }
        Sink::Rows { output, skip, take } => {
            (output, Rows::merge(all.spooled, &workers.memory).slice(*skip, *take))
        }
        Sink::Sort { output, keys, limit } => {
            (output, sort_collected((all.spooled, divided()?), columns, (keys, *limit), workers)?)
        }
        Sink::Window { output, window } => {
            (output, window.compute_collected((all.spooled, divided()?), columns, workers)?)
        }
        Sink::DirectGroups { output, domain, only_counts: true, .. } => {
            (output, ByteCounts::merge(&all.bytes, *domain, workers)?.into())
        }
        Sink::DirectGroups { output, keep_empty, .. } => {
            (output, DirectGroups::merge(all.direct, *keep_empty, divided()?, workers)?)
        }
        Sink::HashedGroups { output, layout, addends: Some(_), .. } => {
            (output, PartialRuns::merge(all.clustered, layout, workers)?)
        }
        Sink::HashedGroups { output, layout, .. } => {
            (output, PartialGroups::merge(all.hashed, (layout, divided()?), workers)?)
        }
    };
    let count = rows.row_count();
    objects.relations.insert(*output, rows);
    Ok(Some(count))
}

/// With `kept`, the table's rows are left as that relation too.
fn table(
    (output, layout, kept): (Object, Layout, Option<Object>),
    pipeline: &Pipeline,
    (all, division): (Parts, Option<Division>),
    objects: &mut Objects,
    workers: &Workers,
) -> Result<()> {
    if let Layout::Bitmap { .. } = layout {
        objects.tables.insert(output, JoinTable::from_bitmaps(all.bitmaps, workers)?);
        return Ok(());
    }
    let columns = pipeline.output();
    let rows = match division {
        Some(division) => TableRows::collect((all.spooled, division), layout, columns, workers)?,
        None => TableRows::Resident(
            Rows::merge(all.spooled, &workers.memory).resident(columns, workers)?,
        ),
    };
    match rows {
        TableRows::Resident(rows) => {
            objects.tables.insert(output, JoinTable::build(layout, &rows, &columns[1..], workers)?);
            objects.relations.extend(kept.map(|kept| (kept, rows.clone().into())));
            objects.table_input = Some(rows.into());
        }
        TableRows::Divided(table) => {
            objects.relations.extend(kept.map(|kept| (kept, table.rows(workers))));
            objects.overflow = Some((output, table));
        }
    }
    Ok(())
}
