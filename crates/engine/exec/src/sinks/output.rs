//! The caller's sink, and how much of the result is complete, so that it can stream in order.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard};

use fuselane_resources::lock;
use fuselane_types::{BatchOrder, BatchSink, Result};

use crate::sinks::batch::BatchWriter;

/// A batch's order is its morsel, and its number within the morsel.
pub struct Output<'a> {
    pub sink: &'a dyn BatchSink,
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

    /// Hands over the writer's rows, if it has any, and counts the batch in `order`.
    pub fn send(&self, rows: &mut BatchWriter, order: &mut BatchOrder) -> Result<()> {
        let Some(batch) = rows.take()? else { return Ok(()) };
        order.1 += 1;
        self.push((order.0, order.1 - 1), batch)
    }

    pub fn push(
        &self,
        (morsel, number): BatchOrder,
        batch: arrow_array::RecordBatch,
    ) -> Result<()> {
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
        lock(&self.progress)
    }
}
