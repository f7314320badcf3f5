//! One thread's rows, which go to the disk when memory is short.

use std::sync::Arc;

use fuselane_types::{BatchOrder, Result};

use super::Division;
use super::pieces::{Packer, Piece, Segment, batches};
use crate::{Block, Memory, RelationWriter, Run, Storage, Workers};

/// The low bits of a sequence number count the runs of a morsel.
const RUN_BITS: u32 = 24;

pub struct Spool<'a> {
    writer: RelationWriter<'a>,
    memory: Option<&'a Memory>,
    division: Option<&'a Division>,
    /// Once it has, the memory is better spent on packed rows.
    has_begun: bool,
    spooled: Spooled,
}

/// What a spool was given.
pub struct Spooled {
    pub(super) layout: Arc<[Storage]>,
    /// The rows that are still in memory.
    pub(super) runs: Vec<(BatchOrder, Run)>,
    /// Under a division, a piece's order starts with its bucket.
    pub(super) pieces: Vec<(BatchOrder, Piece)>,
    sequence: u64,
}

impl<'a> Spool<'a> {
    /// Without a division, the rows will be read in their order.
    pub fn new(
        layout: &[Storage],
        division: Option<&'a Division>,
        workers: &'a Workers<'a>,
        operator: &'static str,
    ) -> Self {
        Self {
            writer: RelationWriter::new(layout, workers, operator),
            memory: Some(&workers.memory),
            division,
            has_begun: false,
            spooled: Spooled::new(layout, Vec::new()),
        }
    }

    /// For rows that are about to be read.
    pub(crate) fn never_spilling(self) -> Self {
        Self { memory: None, ..self }
    }

    /// For rows that are spilled whatever memory there is.
    pub(crate) fn eager(self) -> Self {
        Self { has_begun: true, ..self }
    }

    /// As [`RelationWriter::extend`].
    pub fn extend(&mut self, order: BatchOrder, count: usize) -> Result<&mut Block> {
        self.relieve()?;
        self.writer.extend(order, count)
    }

    pub fn append(&mut self, order: BatchOrder, from: &Block) -> Result<()> {
        self.writer.append(order, from)?;
        self.relieve()
    }

    #[inline]
    fn relieve(&mut self) -> Result<()> {
        let Some(memory) = self.memory else { return Ok(()) };
        let is_due = self.has_begun && self.writer.bytes() >= memory.staging_bytes()
            || memory.is_short(|| self.writer.bytes());
        if is_due {
            (self.has_begun, self.spooled.runs) = (true, self.writer.take());
            self.spooled.spill(self.division, memory)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Spooled {
        Spooled { runs: self.writer.finish(), ..self.spooled }
    }
}

impl Spooled {
    pub(crate) fn new(layout: &[Storage], runs: Vec<(BatchOrder, Run)>) -> Self {
        let layout = layout.iter().map(|storage| storage.shared()).collect();
        Self { layout, runs, pieces: Vec::new(), sequence: 0 }
    }

    pub fn has_spilled(&self) -> bool {
        !self.pieces.is_empty()
    }

    pub(crate) fn into_runs(self) -> Vec<(BatchOrder, Run)> {
        self.runs
    }

    /// Packs the rows that are in memory, and frees each block as soon as it is done.
    pub(crate) fn spill(&mut self, division: Option<&Division>, memory: &Memory) -> Result<()> {
        let runs = std::mem::take(&mut self.runs);
        let Some(division) = division.filter(|_| !runs.is_empty()) else {
            return self.spill_in_order(runs, memory);
        };
        let sequenced = |((morsel, _), run): (BatchOrder, Run)| {
            self.sequence = (self.sequence + 1).max(morsel << RUN_BITS);
            (self.sequence, run)
        };
        let runs: Vec<_> = runs.into_iter().map(sequenced).collect();
        let rule = division.rule(&runs, &self.layout, memory)?;
        for batch in batches(runs, 2 * memory.staging_bytes()) {
            let pieces = rule.scatter(&batch, &self.layout, memory)?.into_iter();
            self.pieces.extend(pieces.map(|(bucket, piece)| ((bucket as u64, 0), piece)));
        }
        Ok(())
    }

    fn spill_in_order(&mut self, runs: Vec<(BatchOrder, Run)>, memory: &Memory) -> Result<()> {
        for batch in batches(runs, memory.staging_bytes()) {
            let mut packer = Packer::new(&self.layout, (&batch, 1), memory)?;
            for (_, Run { block, rows }) in &batch {
                let rows: Vec<u32> = rows.clone().map(|row| row as u32).collect();
                packer.add_piece(&[Segment { sequence: 0, block, rows: &rows }]);
            }
            self.pieces.extend(batch.iter().map(|(order, _)| *order).zip(packer.finish()?));
        }
        Ok(())
    }
}
