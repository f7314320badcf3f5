//! Groups beyond memory. A thread's partial groups become rows, in which each called aggregate's
//! state is a string. Those are divided by their keys, and each bucket is merged when it is read.

use std::sync::Arc;

use fuselane_tuning::FastPath;
use fuselane_types::Result;

use super::called::{CalledStates, Exports};
use super::index::table_bytes;
use super::keys::{Keys, with_keys};
use super::merge::{BATCH, Merger};
use super::output::{GroupWriter, ROWS_AT_ONCE, fill_columns};
use super::{GroupLayout, OPERATOR};
use crate::spill::{Bucket, Division, Portion, Rows, Share, Spool, Spooled};
use crate::{Block, Heaps, Origin, Relation, Storage, Text, TextHeap, Workers};

/// A bucket is loaded in parts that stay in the second cache.
const PART_BYTES: usize = 512 << 10;
/// A merged state takes up to so many times its bytes as a string: it doubles, and is finished.
const STATE_GROWTH: usize = 3;

impl GroupLayout {
    /// For the rows of its groups, if they are spilled. Direct groups have one key.
    pub fn division(&self) -> Division {
        Division::by_hash((0..self.keys.len().max(1)).map(|column| (column, u64::MAX)))
    }
}

pub(super) struct SpillWriter<'a> {
    layout: &'a GroupLayout,
    spool: Spool<'a>,
}

impl<'a> SpillWriter<'a> {
    pub fn new(layout: &'a GroupLayout, division: &'a Division, workers: &'a Workers<'a>) -> Self {
        let mut columns = layout.columns();
        columns.truncate(layout.row_columns());
        columns.extend(layout.calls.iter().map(|_| Storage::Text(Origin::Owned)));
        Self { layout, spool: Spool::new(&columns, Some(division), workers, OPERATOR).eager() }
    }

    /// Takes records of `width` words, whose called states are those of `exports` from `first` on.
    ///
    /// # Safety
    /// The strings in the records must be stored, or kept alive by `heaps`.
    pub unsafe fn write_exported(
        &mut self,
        (records, width, heaps): (&[u64], usize, &Heaps),
        (exports, mut first): (&Exports, usize),
    ) -> Result<()> {
        for records in records.chunks(ROWS_AT_ONCE * width) {
            let count = records.len() / width;
            let block = self.spool.extend((0, 0), count)?;
            // SAFETY: the caller vouches for the heaps.
            unsafe { fill_columns(block, self.layout.row_columns(), (records, width), heaps) };
            exports.write_as_strings(first..first + count, block, self.layout.row_columns())?;
            first += count;
        }
        Ok(())
    }

    /// Takes rows, each with the number of its group in `called`.
    ///
    /// # Safety
    /// As `write_exported`.
    pub unsafe fn write(
        &mut self,
        (rows, heaps): (&[u64], &Heaps),
        (called, groups): (&CalledStates, &[u32]),
    ) -> Result<()> {
        let (stride, mut exports) = (self.layout.row_words(), called.nothing_exported());
        // About so many groups have a part's bytes of states.
        let step = (PART_BYTES * groups.len() / called.bytes().max(1)).clamp(1, ROWS_AT_ONCE);
        for (rows, groups) in rows.chunks(step * stride).zip(groups.chunks(step)) {
            exports.clear();
            called.export(groups, &mut exports)?;
            // SAFETY: the caller vouches for the heaps.
            unsafe { self.write_exported((rows, stride, heaps), (&exports, 0))? };
        }
        Ok(())
    }

    pub fn finish(self) -> Spooled {
        self.spool.finish()
    }
}

/// The finished groups of all that `SpillWriter`s of this layout have taken.
pub(super) fn merge(
    (parts, division): (Vec<Spooled>, &Division),
    layout: &GroupLayout,
    workers: &Workers,
) -> Result<Rows> {
    _ = FastPath::SpilledGroups.take();
    let growth = if layout.calls.is_empty() { 2 } else { STATE_GROWTH };
    let cost = |Share { sides: [bucket], .. }: &Share<1>| {
        growth * bucket.bytes() + 2 * bucket.row_count() * table_bytes(layout.record_words())
    };
    let buckets = division.buckets(parts, workers)?;
    let (most, shares) = (workers.memory.task_bytes(), division.shares([buckets], &cost, workers)?);
    let shared_layout = Arc::new(layout.clone());
    let portion = |share: Share<1>| {
        let is_one_large_key = cost(&share) > most && !layout.calls.is_empty();
        let (Share { sides: [bucket], .. }, layout) = (share, shared_layout.clone());
        Portion::of(bucket, move |bucket, workers| {
            let (layout, _overflow) =
                (&*layout, is_one_large_key.then(|| workers.memory.overflow_heap()));
            // SAFETY: the keys are those of a block that `merge_bucket` has loaded, or its copies.
            unsafe { with_keys!(layout, keys => merge_bucket(bucket, layout, keys, workers)) }
        })
    };
    Ok(Rows::Spilled(shares.into_iter().map(portion).collect()))
}

fn merge_bucket<K: Keys>(
    bucket: &Bucket,
    layout: &GroupLayout,
    keys: &K,
    workers: &Workers,
) -> Result<Relation> {
    let (memory, columns) = (&workers.memory, layout.row_columns());
    assert!(bucket.layout().starts_with(&layout.columns()[..columns]));
    let (stride, width) = (layout.row_words(), layout.record_words());
    let groups = bucket.row_count().min(memory.task_bytes() / (4 * table_bytes(width)));
    let output = GroupWriter::new(layout, workers).never_spilling();
    let mut merger = Merger::new(layout, groups, output, workers)?;
    let (mut heap, mut exports) = (TextHeap::new(memory), merger.called.nothing_exported());
    let mut records = Vec::new();
    for part in bucket.cut(PART_BYTES.min(memory.staging_bytes())) {
        workers.cancellation.check()?;
        let block = part.block(memory)?;
        for start in (0..block.len()).step_by(BATCH) {
            let rows = start..block.len().min(start + BATCH);
            records.resize(rows.len() * width, 0);
            let texts = fill_records(&mut records, width, (&block, columns, start));
            if K::HAS_TEXT {
                records.chunks_exact_mut(width).for_each(|it| it[stride] = keys.hash(it));
            }
            // SAFETY: by the assertion the records have the layout's words. Their strings are the
            // block's, and the loop below copies those that the table keeps.
            unsafe { merger.add(keys, &records, width)? };
            for (record, group) in records.chunks_exact(width).zip(&merger.groups) {
                let row = &mut merger.table.room()[*group as usize * stride..];
                for at in &texts {
                    let text = Text(record[*at]);
                    if row[*at] == text.0 && text.short_length() > 0 {
                        // SAFETY: the word is a string of the block.
                        row[*at] = heap.copy(unsafe { text.bytes() })?.0;
                    }
                }
            }
            exports.read_strings(&block, rows, columns);
            merger.add_called(0.., &exports)?;
        }
    }
    let rows = (merger.table.rows(), &heap.share());
    // SAFETY: each string of the table is stored, or has been copied to `heap`.
    unsafe { merger.output.write(rows, (&mut merger.called, 0), (0, 0))? };
    Ok(Relation::merge([merger.output.finish().into_runs()]))
}

/// Fills records from a block's first columns, from a row on. Returns which words are the block's strings.
fn fill_records(
    records: &mut [u64],
    width: usize,
    (block, columns, start): (&Block, usize, usize),
) -> Vec<usize> {
    let (mut at, mut texts) = (0, Vec::new());
    for column in 0..columns {
        let words = block.storage(column).width() / 8;
        texts.extend(block.storage(column).has_own_text().then_some(at));
        for word in 0..words {
            let values = block.column::<u64>(column)[start * words + word..].iter().step_by(words);
            records.chunks_exact_mut(width).zip(values).for_each(|(it, value)| it[at] = *value);
            at += 1;
        }
    }
    texts
}
