//! Turns finished groups into the columns of a relation.

use fuselane_types::{BatchOrder, Result};

use super::called::CalledStates;
use super::{GroupLayout, OPERATOR};
use crate::spill::{Spool, Spooled};
use crate::{Block, Heaps, Workers};

/// So many rows stay in the first cache while each of their columns is picked out.
pub(super) const ROWS_AT_ONCE: usize = 1024;

pub(super) struct GroupWriter<'a> {
    layout: &'a GroupLayout,
    output: Spool<'a>,
}

impl<'a> GroupWriter<'a> {
    pub fn new(layout: &'a GroupLayout, workers: &'a Workers<'a>) -> Self {
        Self { layout, output: Spool::new(&layout.columns(), None, workers, OPERATOR) }
    }

    pub fn never_spilling(self) -> Self {
        Self { output: self.output.never_spilling(), ..self }
    }

    /// The rows are those of the groups of `called` from `first` on.
    ///
    /// # Safety
    /// The strings in the rows must be stored, or kept alive by `heaps`.
    pub unsafe fn write(
        &mut self,
        (rows, heaps): (&[u64], &Heaps),
        (called, mut first): (&mut CalledStates, usize),
        order: BatchOrder,
    ) -> Result<()> {
        let (layout, stride) = (self.layout, self.layout.row_words());
        for rows in rows.chunks(ROWS_AT_ONCE * stride) {
            let count = rows.len() / stride;
            let block = self.output.extend(order, count)?;
            // SAFETY: the caller vouches for the heaps.
            unsafe { fill_columns(block, layout.row_columns(), (rows, stride), heaps) };
            called.finish(first..first + count, block, layout.row_columns())?;
            first += count;
        }
        Ok(())
    }

    pub fn finish(self) -> Spooled {
        self.output.finish()
    }
}

/// Fills the first columns of a block's last rows from the first words of records.
///
/// # Safety
/// The strings in the records must be stored, or kept alive by `heaps`.
pub(super) unsafe fn fill_columns(
    block: &mut Block,
    columns: usize,
    (records, width): (&[u64], usize),
    heaps: &Heaps,
) {
    let (start, mut at) = (block.len() - records.len() / width, 0);
    block.hold(heaps);
    for column in 0..columns {
        let words = block.storage(column).width() / 8;
        // SAFETY: the block holds the heaps that the caller vouches for.
        let target = &mut unsafe { block.any_column_mut::<u64>(column) }[start * words..];
        let records = records.chunks_exact(width);
        match words {
            1 => target.iter_mut().zip(records).for_each(|(word, record)| *word = record[at]),
            _ => target
                .chunks_exact_mut(2)
                .zip(records)
                .for_each(|(pair, record)| pair.copy_from_slice(&record[at..at + 2])),
        }
        at += words;
    }
}
