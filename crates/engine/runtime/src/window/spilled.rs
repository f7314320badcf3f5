//! Computes a window on what a pipeline has collected: at once if it fits, and otherwise for some
//! whole partitions at a time. A partition that is larger than memory is sorted into a mapped file.

use std::sync::Arc;

use fuselane_tuning::{FastPath, spilling};
use fuselane_types::Result;

use super::Window;
use crate::sort::{SortWord, sort_ranges, working_bytes};
use crate::spill::{Bucket, Collected, Division, Portion, Rows, Share, Spooled};
use crate::{Relation, Storage, Workers};

/// About what the marks and the trees of a call take for a row.
const CALL_BYTES: usize = 16;

impl Window {
    pub(super) fn sort_words(&self) -> Vec<SortWord> {
        self.keys.iter().map(|(key, _)| *key).collect()
    }

    /// The columns of the partition's keys, each with its bits of them.
    fn partition_bits(&self) -> Vec<(usize, u64)> {
        self.keys.iter().map(|(_, bits)| *bits).enumerate().filter(|(_, bits)| *bits != 0).collect()
    }

    /// For the spools of its input.
    pub fn division(&self) -> Division {
        match self.partition_bits() {
            bits if bits.is_empty() => Division::by_order(&self.sort_words()),
            bits => Division::by_hash(bits),
        }
    }

    fn working_bytes(&self, rows: usize, layout: &[Storage]) -> usize {
        let computing = rows * (Storage::row_bytes(&self.output) + CALL_BYTES);
        (working_bytes(rows, layout) - rows * Storage::row_bytes(layout)).max(computing)
    }

    pub fn compute_collected(
        self: &Arc<Self>,
        (parts, division): (Vec<Spooled>, &Division),
        layout: &[Storage],
        workers: &Workers,
    ) -> Result<Rows> {
        let needs = |rows| self.working_bytes(rows, layout);
        let buckets = match division.collect(parts, needs, workers)? {
            Collected::Resident(rows) => {
                return Ok(Relation::from_block(self.compute(rows, layout, workers)?).into());
            }
            Collected::Divided(buckets) => buckets,
        };
        if self.partition_bits().is_empty() {
            return self.compute_mapped(buckets, division, workers);
        }
        _ = FastPath::SpilledWindow.take();
        let cost = |Share { sides: [bucket], .. }: &Share<1>| {
            2 * bucket.bytes() + self.working_bytes(bucket.row_count(), layout)
        };
        let (mut parts, most) = (Vec::new(), workers.memory.task_bytes());
        for share in division.shares([buckets], &cost, workers)? {
            let is_large = cost(&share) > most || spilling::strikes();
            let Share { sides: [bucket], .. } = share;
            if is_large {
                let by_order = Division::by_order(&self.sort_words());
                parts.push(self.compute_mapped(vec![bucket], &by_order, workers)?);
                continue;
            }
            let window = self.clone();
            parts.push(Rows::Spilled(vec![Portion::of(bucket, move |bucket, workers| {
                let rows = bucket.load(&workers.memory)?.in_order();
                window.compute(rows, bucket.layout(), workers).map(Relation::from_block)
            })]));
        }
        Ok(Rows::concat(parts))
    }

    /// The buckets must be ranges of the window's order.
    fn compute_mapped(
        &self,
        buckets: Vec<Bucket>,
        division: &Division,
        workers: &Workers,
    ) -> Result<Rows> {
        _ = FastPath::MappedWindow.take();
        let layout = buckets[0].layout().to_vec();
        let sorted = sort_ranges(buckets, division, &self.sort_words(), workers)?;
        let input = sorted.gather(&layout, workers)?;
        let overflow = workers.memory.overflow_heap();
        let mut rows =
            Rows::from(Relation::from_block(self.compute_sorted(input, &workers.frugal())?));
        drop(overflow);
        rows.relieve(&workers.memory)?;
        Ok(rows)
    }
}
