//! The caller's sink, and how much of the result is complete, so that it can stream in order.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::RecordBatch;
use arrow_select::concat::concat_batches;
use fuselane_types::{BatchOrder, BatchSink, Error, Result};

/// Whoever takes a batch pays for each, so small ones are joined up to this size, while they are
/// still in the cache.
const BATCH_BYTES: usize = 512 << 10;

/// A batch's order is its morsel, and its number within the morsel.
pub struct Output<'a> {
    sink: &'a dyn BatchSink,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    first_unfinished: u64,
    finished_later: BTreeSet<u64>,
}

impl<'a> Output<'a> {
    pub fn new(sink: &'a dyn BatchSink) -> Self {
        Self { sink, progress: Mutex::default() }
    }

    fn push(&self, (morsel, number): BatchOrder, batch: RecordBatch) -> Result<()> {
        self.sink.push((morsel, number), batch)?;
        let is_first = self.progress().first_unfinished == morsel;
        if is_first { self.sink.complete_before((morsel, number + 1)) } else { Ok(()) }
    }

    pub fn end_morsel(&self, morsel: u64) -> Result<()> {
        let first_unfinished = {
            let Progress { first_unfinished, finished_later } = &mut *self.progress();
            finished_later.insert(morsel);
            while finished_later.remove(first_unfinished) {
                *first_unfinished += 1;
            }
            *first_unfinished
        };
        self.sink.complete_before((first_unfinished, 0))
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The rows of one morsel that have not been handed over yet.
#[derive(Default)]
pub struct Pending {
    batches: Vec<RecordBatch>,
    bytes: usize,
}

impl Pending {
    /// Returns whether it is time to send them.
    pub fn add(&mut self, batch: RecordBatch) -> bool {
        self.bytes += batch.get_array_memory_size().max(batch.num_rows());
        self.batches.push(batch);
        self.bytes >= BATCH_BYTES
    }

    pub fn send(&mut self, output: &Output, order: &mut BatchOrder) -> Result<()> {
        // A last batch that is large by itself could overflow the offsets of joined strings.
        if self.batches.len() > 1 && self.bytes <= 4 * BATCH_BYTES {
            let joined = concat_batches(self.batches[0].schema_ref(), &self.batches);
            self.batches = vec![joined.map_err(Error::internal)?];
        }
        self.bytes = 0;
        for batch in self.batches.drain(..) {
            output.push(*order, batch)?;
            order.1 += 1;
        }
        Ok(())
    }
}
