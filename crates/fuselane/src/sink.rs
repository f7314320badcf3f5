//! Puts the batches that threads make back in order.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use arrow_array::RecordBatch;
use fuselane_resources::{blocking, lock};
use fuselane_types::{BatchOrder, BatchSink, Result};

/// Hands each batch to `deliver` once every earlier one has been. A slow `deliver` holds up the
/// threads that push, which bounds the memory.
pub struct InOrder<F>(Mutex<Waiting<F>>);

struct Waiting<F> {
    batches: BTreeMap<BatchOrder, Vec<RecordBatch>>,
    deliver: F,
}

impl<F: FnMut(BatchOrder, RecordBatch) -> Result<()> + Send> InOrder<F> {
    pub fn new(deliver: F) -> Self {
        Self(Mutex::new(Waiting { batches: BTreeMap::new(), deliver }))
    }

    /// The holder may be waiting for a reader that never comes.
    fn waiting(&self) -> MutexGuard<'_, Waiting<F>> {
        self.0.try_lock().unwrap_or_else(|_| blocking(|| lock(&self.0)))
    }

    pub fn finish(self) -> Result<()> {
        let Waiting { batches, deliver } = &mut *lock(&self.0);
        hand_over(std::mem::take(batches), deliver)
    }
}

impl<F: FnMut(BatchOrder, RecordBatch) -> Result<()> + Send> BatchSink for InOrder<F> {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            self.waiting().batches.entry(order).or_default().push(batch);
        }
        Ok(())
    }

    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        let Waiting { batches, deliver } = &mut *self.waiting();
        let later = batches.split_off(&order);
        hand_over(std::mem::replace(batches, later), deliver)
    }
}

fn hand_over(
    batches: BTreeMap<BatchOrder, Vec<RecordBatch>>,
    mut deliver: impl FnMut(BatchOrder, RecordBatch) -> Result<()>,
) -> Result<()> {
    let mut each =
        batches.into_iter().flat_map(|(order, all)| all.into_iter().map(move |it| (order, it)));
    each.try_for_each(|(order, batch)| deliver(order, batch))
}

pub struct Discard;

impl BatchSink for Discard {
    fn push(&self, _: BatchOrder, _: RecordBatch) -> Result<()> {
        Ok(())
    }
}
