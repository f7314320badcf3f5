//! Large changes encode a column afresh, which keeps its encoding tight and its statistics exact.

use std::ops::Range;

use fuselane_types::{DataType, Datum, Result};

use crate::load::{ColumnBuilder, Fit};
use crate::{BLOCK_ROWS, Column, StoredColumn, parallel};

/// Blocks of long strings are cut to about this size, since a piece has 32-bit offsets.
const PIECE_BYTES: usize = 1 << 26;

type Reader<'a, 'r> = &'r (dyn Fn(Range<usize>, &mut Vec<Datum<'a>>) -> Result<()> + Sync);

/// Builds a column from the values that `read` gives for each block of `rows` source rows.
pub(crate) fn rebuild(
    data_type: DataType,
    rows: usize,
    fit: Fit,
    threads: usize,
    read: Reader<'_, '_>,
) -> Result<Column> {
    let threads = parallel::threads_for(rows, threads);
    let builder = ColumnBuilder::new(data_type);
    parallel::try_map(threads, (0..rows).step_by(BLOCK_ROWS), |start| {
        let block = start..rows.min(start + BLOCK_ROWS);
        let mut datums = Vec::with_capacity(block.len());
        read(block, &mut datums)?;
        let length = |datum: &Datum<'_>| if let Datum::Bytes(b) = datum { b.len() } else { 0 };
        let longest = datums.iter().map(length).max().unwrap_or(0);
        let mut pieces = datums.chunks((PIECE_BYTES / longest.max(1)).max(1)).zip(0..);
        pieces.try_for_each(|(piece, part)| builder.push_datums((start as u64, part), piece))
    })?;
    builder.merge(fit, threads)?.analyze()
}

/// The rows that are not marked.
pub(super) fn without(
    old: &StoredColumn,
    marks: Option<&[bool]>,
    threads: usize,
) -> Result<Column> {
    rebuild(old.data_type, old.rows, Fit::Tight, threads, &|rows, out| {
        old.read(rows.clone(), out);
        if let Some(mut marks) = marks.map(|marks| marks[rows].iter()) {
            out.retain(|_| marks.next() == Some(&false));
        }
        Ok(())
    })
}

/// `old` with the values of `new` in ascending `targets`.
pub(super) fn update(
    old: &StoredColumn,
    targets: &[u32],
    new: &StoredColumn,
    threads: usize,
) -> Result<Column> {
    rebuild(old.data_type, old.rows, Fit::Tight, threads, &|rows, out| {
        old.read(rows.clone(), out);
        let before = |row: usize| targets.partition_point(|target| (*target as usize) < row);
        let (sources, mut values) = (before(rows.start)..before(rows.end), Vec::new());
        new.read(sources.clone(), &mut values);
        for (target, value) in targets[sources].iter().zip(values) {
            out[*target as usize - rows.start] = value;
        }
        Ok(())
    })
}

pub(super) fn concatenate(
    old: &StoredColumn,
    new: &StoredColumn,
    fit: Fit,
    threads: usize,
) -> Result<Column> {
    rebuild(old.data_type, old.rows + new.rows, fit, threads, &|rows, out| {
        old.read(rows.start.min(old.rows)..rows.end.min(old.rows), out);
        new.read(rows.start.saturating_sub(old.rows)..rows.end.saturating_sub(old.rows), out);
        Ok(())
    })
}
