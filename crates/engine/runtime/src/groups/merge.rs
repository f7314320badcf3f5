//! Merges what the threads of a hash aggregation have set aside, one partition at a time.

use fuselane_resources::parallel;
use fuselane_tuning::sizes::{GROUP_PARTITIONS, STATE_TASK_BYTES};
use fuselane_types::Result;

use super::GroupLayout;
use super::aside::Aside;
use super::called::{CalledStates, Exports};
use super::index::Table;
use super::keys::{Keys, with_keys};
use super::output::GroupWriter;
use super::partitions::partition_of;
use super::spilled::{self, SpillWriter};
use crate::spill::{Division, Rows, Spooled};
use crate::{Heaps, Storage, Workers};

/// The records that are looked up at once, while their rows stay in the first cache.
pub(super) const BATCH: usize = 1024;

/// What one thread aggregated.
pub struct PartialGroups {
    /// They tell which words of a record are strings.
    pub(super) columns: Vec<Storage>,
    pub(super) complete: Vec<Spooled>,
    pub(super) aside: Aside,
    pub(super) spilled: Option<Spooled>,
    /// What keeps the strings in the records alive.
    pub(super) heaps: Heaps,
}

impl PartialGroups {
    pub fn merge(
        mut parts: Vec<Self>,
        (layout, division): (&GroupLayout, &Division),
        workers: &Workers,
    ) -> Result<Rows> {
        assert!(parts.iter().all(|part| part.columns == layout.columns()));
        let mut complete: Vec<_> = parts.iter_mut().flat_map(|it| it.complete.drain(..)).collect();
        if parts.iter().all(|part| part.spilled.is_none()) {
            // SAFETY: by the assertion the records have this layout, and each part holds their strings.
            let merged = unsafe {
                with_keys!(layout, keys => merge_partitions(&parts, layout, keys, workers)?)
            };
            complete.extend(merged);
            return Ok(Rows::merge(complete, &workers.memory));
        }
        let spill = |part: Self| {
            let mut target = SpillWriter::new(layout, division, workers);
            // SAFETY: each part holds the strings of its records.
            unsafe { part.aside.spill(layout.record_words(), &part.heaps, &mut target)? };
            Ok(part.spilled.unwrap_or_else(|| target.finish()))
        };
        let parts = parallel::try_map(workers.count_for(usize::MAX), parts, spill)?;
        let merged = spilled::merge((parts, division), layout, workers)?;
        Ok(Rows::concat(vec![Rows::merge(complete, &workers.memory), merged]))
    }
}

fn hash_of<K: Keys>(keys: &K, record: &[u64]) -> u64 {
    if K::HAS_TEXT { record[record.len() - 1] } else { keys.hash(record) }
}

/// One thread's output, and the table that it uses for one partition after another.
pub(super) struct Merger<'a> {
    layout: &'a GroupLayout,
    workers: &'a Workers<'a>,
    pub output: GroupWriter<'a>,
    pub table: Table,
    pub called: CalledStates,
    initial: Vec<u64>,
    hashes: Vec<u64>,
    pub groups: Vec<u32>,
}

impl<'a> Merger<'a> {
    /// It starts with room for so many groups.
    pub fn new(
        layout: &'a GroupLayout,
        groups: usize,
        output: GroupWriter<'a>,
        workers: &'a Workers<'a>,
    ) -> Result<Self> {
        Ok(Self {
            layout,
            workers,
            output,
            table: Table::new(layout.row_words(), groups, layout.has_text(), &workers.memory)?,
            called: CalledStates::new(&layout.calls, &workers.memory),
            initial: layout.initial_row(),
            hashes: Vec::new(),
            groups: Vec::new(),
        })
    }

    /// Leaves the group of each record in `groups`.
    ///
    /// # Safety
    /// The strings of these records, and of all earlier ones, must be live.
    pub unsafe fn add<K: Keys>(&mut self, keys: &K, records: &[u64], width: usize) -> Result<()> {
        self.hashes.clear();
        self.hashes.extend(records.chunks_exact(width).map(|record| hash_of(keys, record)));
        let most = self.table.len + self.hashes.len();
        if most > self.table.capacity {
            self.table = self.table.grown(most, keys, &self.workers.memory)?;
        }
        self.groups.resize(self.hashes.len(), 0);
        self.table.assign(keys, (records, width), &self.hashes, &self.initial, &mut self.groups);
        let groups = self.groups.iter().map(|group| *group as usize);
        // SAFETY: the rows' strings come from records, which the caller promises to be live.
        unsafe { self.layout.merge(self.table.room(), groups, (records, width)) };
        self.called.grow(self.table.len)
    }

    /// Merges the called states of the records that were just added, which have these numbers.
    pub fn add_called(
        &mut self,
        numbers: impl Iterator<Item = u32>,
        exports: &Exports,
    ) -> Result<()> {
        self.called.merge(numbers.zip(self.groups.iter().copied()), exports)
    }
}

/// Some of a thread's few records, each with its number among those.
#[derive(Clone, Default)]
struct Few {
    records: Vec<u64>,
    numbers: Vec<u32>,
}

/// # Safety
/// The records of the parts must have this layout.
unsafe fn merge_partitions<K: Keys + Sync>(
    parts: &[PartialGroups],
    layout: &GroupLayout,
    keys: &K,
    workers: &Workers,
) -> Result<Vec<Spooled>> {
    let width = layout.record_words();
    // Few groups can still have much to merge and to finish.
    let is_partitioned = parts.iter().any(|part| {
        !part.aside.partitions.is_empty() || part.aside.few_exports.bytes() > STATE_TASK_BYTES.get()
    });
    let mut few =
        vec![vec![Few::default(); parts.len()]; if is_partitioned { GROUP_PARTITIONS } else { 1 }];
    for (index, part) in parts.iter().enumerate() {
        for (record, number) in part.aside.few.chunks_exact(width).zip(0..) {
            let partition = if is_partitioned { partition_of(hash_of(keys, record)) } else { 0 };
            few[partition][index].records.extend_from_slice(record);
            few[partition][index].numbers.push(number);
        }
    }
    let heaps = Heaps::bundle(parts.iter().map(|part| part.heaps.clone()));
    let start = || Merger::new(layout, 1, GroupWriter::new(layout, workers), workers);
    let work = |merger: &mut Merger, partition: usize| {
        for part in parts {
            let pages = part.aside.partitions.records(partition);
            let mut batches = pages.flat_map(|page| page.chunks(BATCH * width)).peekable();
            let mut first = 0;
            while let Some(records) = batches.next() {
                merger.table.upcoming = batches.peek().map_or(0, |next| next.as_ptr().addr());
                // SAFETY: the caller promises the layout, and the parts hold their records' strings.
                unsafe { merger.add(keys, records, width)? };
                if let Some(exports) = part.aside.exports.get(partition) {
                    merger.add_called(first.., exports)?;
                    first += merger.groups.len() as u32;
                }
            }
        }
        for (part, Few { records, numbers }) in parts.iter().zip(&few[partition]) {
            for (records, numbers) in records.chunks(BATCH * width).zip(numbers.chunks(BATCH)) {
                // SAFETY: these are copies of records of the parts, which hold their strings.
                unsafe { merger.add(keys, records, width)? };
                merger.add_called(numbers.iter().copied(), &part.aside.few_exports)?;
            }
        }
        let (rows, order) = (merger.table.rows(), (u64::MAX, partition as u64));
        // SAFETY: the rows' strings come from the parts, whose heaps are all in the bundle.
        unsafe { merger.output.write((rows, &heaps), (&mut merger.called, 0), order)? };
        merger.called.clear();
        merger.table.len = 0;
        merger.table.clear_slots();
        Ok(true)
    };
    workers.share(few.len(), few.len(), start, work, |merger| Ok(merger.output.finish()))
}
