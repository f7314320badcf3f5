//! Materialized rows between pipelines.

use std::ops::Range;
use std::sync::Arc;

use fuselane_tuning::sizes::RUN_ROWS;
use fuselane_types::{BatchOrder, Error, ErrorKind, Result};

use crate::scatter::Scatter;
use crate::{Block, Heaps, Storage, Workers};

/// Blocks grow up to this size, which bounds the room that the last one leaves unused.
const MAX_BLOCK_BYTES: usize = 2_000_000;

/// Rows that are adjacent both in a block and in their relation.
#[derive(Clone)]
pub struct Run {
    pub block: Arc<Block>,
    pub rows: Range<usize>,
}

impl Run {
    /// With the bytes of strings that are not stored.
    pub fn bytes(&self) -> usize {
        self.block.bytes_of(self.rows.clone())
    }
}

#[derive(Clone, Default)]
pub struct Relation {
    pub runs: Vec<Run>,
}

impl Relation {
    /// Puts the runs of several writers in order.
    pub fn merge(parts: impl IntoIterator<Item = Vec<(BatchOrder, Run)>>) -> Self {
        let mut runs: Vec<_> = parts.into_iter().flatten().collect();
        runs.sort_by_key(|(order, _)| *order);
        Self { runs: runs.into_iter().map(|(_, run)| run).collect() }
    }

    pub fn from_block(block: Block) -> Self {
        let block = Arc::new(block);
        let run = |start| Run {
            block: block.clone(),
            rows: start..block.len().min(start + RUN_ROWS.get()),
        };
        Self { runs: (0..block.len()).step_by(RUN_ROWS.get()).map(run).collect() }
    }

    pub fn row_count(&self) -> usize {
        self.runs.iter().map(|run| run.rows.len()).sum()
    }

    /// What keeps its strings alive, for something that takes their words.
    pub fn heaps(&self) -> Heaps {
        let blocks = self.runs.chunk_by(|a, b| Arc::ptr_eq(&a.block, &b.block));
        Heaps::bundle(blocks.map(|runs| runs[0].block.heaps()))
    }

    /// Whether the words of its rows are valid in a block of this layout that holds its heaps.
    pub(crate) fn fits(&self, layout: &[Storage]) -> bool {
        let fits = |(own, wanted): (Storage, &Storage)| match (own.shared(), *wanted) {
            (Storage::Text(own), Storage::Text(wanted)) => own <= wanted,
            (own, wanted) => own == wanted,
        };
        self.runs.iter().all(|run| run.block.layout().zip(layout).all(fits))
    }

    /// The row count, for an operator that numbers rows with 31 bits.
    pub fn indexable_rows(&self, operator: &str) -> Result<usize> {
        let rows = self.row_count();
        if rows >= i32::MAX as usize {
            let message =
                format!("{operator} holds at most {} rows, and was given {rows}", i32::MAX - 1);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(rows)
    }

    /// The position of each run's first row.
    pub fn run_starts(&self) -> Vec<usize> {
        let next =
            |start: &mut usize, run: &Run| Some(std::mem::replace(start, *start + run.rows.len()));
        self.runs.iter().scan(0, next).collect()
    }

    pub fn slice(&self, mut skip: usize, mut take: usize) -> Self {
        let mut runs = Vec::new();
        for run in &self.runs {
            let skipped = skip.min(run.rows.len());
            let taken = take.min(run.rows.len() - skipped);
            (skip, take) = (skip - skipped, take - taken);
            let start = run.rows.start + skipped;
            if taken > 0 {
                runs.push(Run { block: run.block.clone(), rows: start..start + taken });
            }
        }
        Self { runs }
    }

    /// All rows in one block, which shares their strings.
    pub fn flatten(&self, layout: &[Storage], workers: &Workers, operator: &str) -> Result<Block> {
        let rows = self.indexable_rows(operator)?;
        let layout: Vec<_> = layout.iter().map(|storage| storage.shared()).collect();
        assert!(self.fits(&layout));
        let mut block = Block::new(&layout, rows, &workers.memory, operator)?;
        block.hold(&self.heaps());
        // SAFETY: the runs fill all rows, from columns that `fits` has checked, whose heaps it holds.
        let columns: Vec<_> =
            unsafe { block.split_columns(rows) }.into_iter().map(Scatter::new).collect();
        let starts = self.run_starts();
        workers.for_each(rows, self.runs.len(), |task| {
            let Run { block, rows } = &self.runs[task];
            for (index, column) in columns.iter().enumerate() {
                let width = layout[index].width();
                // SAFETY: `run_starts` gives each run its own range of positions.
                let target = unsafe { column.part(starts[task] * width, rows.len() * width) };
                target.copy_from_slice(&block.column(index)[rows.start * width..rows.end * width]);
            }
            Ok(())
        })?;
        Ok(block)
    }
}

/// One thread's part of a relation.
pub struct RelationWriter<'a> {
    workers: &'a Workers<'a>,
    layout: Vec<Storage>,
    operator: &'static str,
    blocks: Vec<Block>,
    runs: Vec<(BatchOrder, usize, Range<usize>)>,
    /// How many blocks it has ever made.
    made: usize,
    /// The block and the row up to which it has counted its bytes, and that count.
    weighed: (usize, usize, usize),
}

impl<'a> RelationWriter<'a> {
    pub fn new(layout: &[Storage], workers: &'a Workers<'a>, operator: &'static str) -> Self {
        Self {
            workers,
            layout: layout.iter().map(|storage| storage.kept()).collect(),
            operator,
            blocks: Vec::new(),
            runs: Vec::new(),
            made: 0,
            weighed: (0, 0, 0),
        }
    }

    /// Adds `count` rows, and returns the block whose last rows they are, for the caller to fill.
    pub fn extend(&mut self, order: BatchOrder, count: usize) -> Result<&mut Block> {
        let block = self.make_room(order, count)?;
        block.resize(block.len() + count);
        Ok(block)
    }

    pub fn append(&mut self, order: BatchOrder, from: &Block) -> Result<()> {
        self.make_room(order, from.len())?.append(from, 0..from.len())
    }

    /// The block that is to get so many rows.
    fn make_room(&mut self, order: BatchOrder, count: usize) -> Result<&mut Block> {
        if self.blocks.last().is_none_or(|block| block.room() < count) {
            let most = MAX_BLOCK_BYTES.min(self.workers.memory.staging_bytes() / 4);
            let bytes = (8000 << (2 * self.made.min(4))).min(most);
            let capacity = (bytes / Storage::row_bytes(&self.layout).max(1)).max(count);
            self.made += 1;
            self.blocks.push(Block::new(
                &self.layout,
                capacity,
                &self.workers.memory,
                self.operator,
            )?);
        }
        let index = self.blocks.len() - 1;
        let block = &mut self.blocks[index];
        let rows = block.len()..block.len() + count;
        match self.runs.last_mut() {
            Some(last) if (last.0, last.1) == (order, index) && last.2.len() < RUN_ROWS.get() => {
                last.2.end = rows.end
            }
            _ => self.runs.push((order, index, rows)),
        }
        Ok(block)
    }

    /// Of its rows, as [`Run::bytes`] counts them.
    pub(crate) fn bytes(&mut self) -> usize {
        let (first, mut row, mut bytes) = self.weighed;
        for (index, block) in self.blocks.iter().enumerate().skip(first) {
            bytes += block.bytes_of(std::mem::take(&mut row)..block.len());
            self.weighed = (index, block.len(), bytes);
        }
        bytes
    }

    pub fn finish(mut self) -> Vec<(BatchOrder, Run)> {
        self.take()
    }

    /// Its rows so far.
    pub(crate) fn take(&mut self) -> Vec<(BatchOrder, Run)> {
        self.weighed = (0, 0, 0);
        let blocks: Vec<_> = self.blocks.drain(..).map(Arc::new).collect();
        let run = |(order, block, rows): (_, usize, _)| {
            (order, Run { block: blocks[block].clone(), rows })
        };
        self.runs.drain(..).filter(|run| !run.2.is_empty()).map(run).collect()
    }
}
