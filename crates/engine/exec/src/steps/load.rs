//! Hands a file's batches to a table, for a load that has nothing to compute.

use fuselane_types::{Error, Forms, Result, RowFilter, Table};

use crate::query::Query;

/// The rest of the progress bar is left for the table to store the rows.
const READING_SHARE: f64 = 0.8;

/// The batches keep the file's column names, and its compact forms.
pub fn run(query: &Query, table: &dyn Table, columns: &[usize]) -> Result<()> {
    let source =
        table.as_batch_source().ok_or_else(|| Error::internal("a table cannot be read"))?;
    let cancellation = &query.workers.cancellation;
    cancellation.progress().begin_step(0.0..READING_SHARE);
    let read = |(): &mut (), part| {
        cancellation.progress().reach(part, source.part_count());
        for (number, batch) in (0..).zip(source.read_compact(
            part,
            columns,
            &RowFilter { forms: Forms::Compact, ..RowFilter::default() },
        )?) {
            cancellation.check()?;
            query.output.push((part as u64, number), batch?)?;
        }
        query.output.end_morsel(part as u64).map(|()| true)
    };
    query.workers.share(query.workers.readers(), source.part_count(), || Ok(()), read, Ok).map(drop)
}
