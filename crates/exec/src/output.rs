//! The caller's sink, and how much of the result is complete, so that it can stream in order.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::RecordBatch;
use fuselane_types::{BatchOrder, BatchSink, Result};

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

    pub fn push(&self, (morsel, number): BatchOrder, batch: RecordBatch) -> Result<()> {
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
