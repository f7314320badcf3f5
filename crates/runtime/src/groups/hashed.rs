//! Hash aggregation: each thread pre-aggregates in a table that fits its cache, spills full tables
//! to partitions, and each partition is then merged on its own.

use std::ops::Range;

use fuselane_types::{BatchOrder, Result};

use super::index::{Keys, PREFETCH_DISTANCE, Table, with_keys};
use super::repeats::Repeats;
use super::{Combine, GroupLayout, KeyWord, OPERATOR};
use crate::join::copy_words;
use crate::{Block, Buffer, Relation, RelationWriter, Run, Text, TextHeap, Workers, hash};

const PARTITION_BITS: u32 = 7;
/// A table grows to this size freely, and beyond it only while it finds groups again.
const CACHED_GROUPS: usize = 1 << 14;
/// Beyond this size a lookup waits for memory, and a table grows only for keys that keep coming.
const NEAR_TABLE_BYTES: usize = 8 << 20;
const MAX_TABLE_BYTES: usize = 48 << 20;
/// After a table of keys that seldom came again, so many are filled without looking.
const BLIND_TABLES: u32 = 15;

/// What a table takes for each group of so many words, with its two slots.
fn table_bytes(stride: usize) -> usize {
    (stride + 2) * 8
}

fn most_groups(stride: usize) -> usize {
    1 << (MAX_TABLE_BYTES / table_bytes(stride)).max(1).ilog2()
}

/// The spilled rows of one partition: pages, and the words used in the last.
#[derive(Default)]
struct Partition {
    pages: Vec<Buffer>,
    used: usize,
}

pub struct HashedGroups<'a> {
    layout: &'a GroupLayout,
    workers: &'a Workers<'a>,
    table: Table,
    initial: Vec<u64>,
    /// Rows that found a group other than that of the row before.
    hits: usize,
    blind_tables: u32,
    repeats: Repeats,
    /// Where whole groups go at once, if the input has equal keys side by side.
    finished: Option<RelationWriter<'a>>,
    partitions: Vec<Partition>,
    heap: TextHeap<'a>,
    keys: Vec<u64>,
    hashes: Vec<u64>,
}

impl<'a> HashedGroups<'a> {
    /// `clustered` promises that rows with equal keys are adjacent in the input.
    pub fn new(layout: &'a GroupLayout, clustered: bool, workers: &'a Workers<'a>) -> Result<Self> {
        Ok(Self {
            layout,
            workers,
            table: Table::new(layout.row_words(), 16, &workers.memory)?,
            initial: layout.initial_row(),
            hits: 0,
            blind_tables: 0,
            repeats: Repeats::new(most_groups(layout.row_words())),
            finished: clustered.then(|| RelationWriter::new(&layout.columns(), workers, OPERATOR)),
            partitions: Vec::new(),
            heap: TextHeap::new(workers),
            keys: Vec::new(),
            hashes: Vec::new(),
        })
    }

    /// Where the rows are. It changes in `assign`.
    pub fn address(&self) -> u64 {
        self.table.address()
    }

    /// Finds or makes the group of each of `rows`, and writes its number to the column after the
    /// keys. The numbers hold until the next call.
    ///
    /// # Safety
    /// The strings in the key columns must be live.
    pub unsafe fn assign(
        &mut self,
        frame: &mut Block,
        rows: Range<usize>,
        order: BatchOrder,
    ) -> Result<()> {
        let (layout, count) = (self.layout, self.layout.keys.len());
        self.keys.resize(rows.len() * count, 0);
        if count == 1 {
            self.keys.copy_from_slice(&frame.column(0)[rows.clone()]);
        } else {
            for column in 0..count {
                let words = &frame.column::<u64>(column)[rows.clone()];
                self.keys
                    .chunks_exact_mut(count)
                    .zip(words)
                    .for_each(|(key, word)| key[column] = *word);
            }
        }
        let groups = &mut frame.column_mut::<u32>(count)[rows];
        // SAFETY: new keys are live by the caller's promise, and stored ones were copied if need be.
        unsafe {
            with_keys!(layout, keys => {
                self.make_room(keys, groups.len(), order)?;
                let first_new = self.table.len;
                if self.finished.is_some() || self.blind_tables > 0 {
                    self.assign_runs(keys, groups);
                } else {
                    self.assign_by_lookup(keys, groups);
                }
                self.keep_texts(first_new)
            })
        }
    }

    fn has_text(&self) -> bool {
        self.layout.keys.iter().any(|kind| *kind != KeyWord::Plain)
    }

    fn assign_by_lookup(&mut self, keys: &impl Keys, groups: &mut [u32]) {
        let count = keys.count();
        let done = if self.has_text() { self.assign_repeats(keys, groups) } else { 0 };
        let (rest, groups) = (&self.keys[done * count..], &mut groups[done..]);
        self.hashes.clear();
        self.hashes.extend(rest.chunks_exact(count).map(|key| keys.hash(key)));
        let is_large = self.table.capacity > CACHED_GROUPS;
        let (mut table, mut previous, mut hits) = (self.table.cursor(), 0, 0);
        for (row, (key, group)) in rest.chunks_exact(count).zip(groups).enumerate() {
            if is_large {
                table.prefetch_ahead(&self.hashes[row..]);
            }
            previous = match table.find(keys, self.hashes[row], key) {
                Some(found) => {
                    hits += usize::from(found != previous);
                    found
                }
                None => table.push_key(key, &self.initial),
            };
            *group = previous as u32;
        }
        self.hits += hits;
    }

    /// Strings from a dictionary have the very same words as those of an earlier row, and then need
    /// not be read. Goes on for as long as that is usual, and returns how many rows it did.
    fn assign_repeats(&mut self, keys: &impl Keys, groups: &mut [u32]) -> usize {
        let (count, mut table) = (keys.count(), self.table.cursor());
        let (mut recent, mut misses) = ([0u32; 256], 0);
        for (row, key) in self.keys.chunks_exact(count).enumerate() {
            let slot = &mut recent
                [(key.iter().fold(0, |seed, word| hash::mix(seed, *word)) >> 56) as usize];
            let earlier = *slot as usize;
            let differences =
                key.iter().zip(&self.keys[earlier * count..]).fold(0, |any, (a, b)| any | (a ^ b));
            if differences == 0 && earlier < row {
                groups[row] = groups[earlier];
                continue;
            }
            misses += 1;
            if misses > 32 + row / 4 {
                return row;
            }
            let found = table.find(keys, keys.hash(key), key);
            self.hits += usize::from(found.is_some());
            let group = found.unwrap_or_else(|| table.push_key(key, &self.initial));
            (*slot, groups[row]) = (row as u32, group as u32);
        }
        groups.len()
    }

    /// Starts a group wherever the key changes, without a branch on the data.
    fn assign_runs(&mut self, keys: &impl Keys, groups: &mut [u32]) {
        let (count, stride, mut len) = (keys.count(), self.table.stride, self.table.len);
        let Some(mut previous) = self.keys.get(..count) else { return };
        let continues = len > 0 && keys.equal(self.table.cursor().row(len - 1), previous);
        let (mut starts, rows) = (u64::from(!continues), self.table.room());
        let mut last = (len - usize::from(continues)) as u32;
        for (chunk, groups) in self.keys.chunks(64 * count).zip(groups.chunks_mut(64)) {
            // No address here depends on a key, so that the loads need not wait for the stores.
            for (row, (key, group)) in chunk.chunks_exact(count).zip(groups).enumerate() {
                let is_new = !keys.equal(key, previous);
                starts |= u64::from(is_new) << row;
                last += u32::from(is_new);
                (*group, previous) = (last, key);
            }
            while starts != 0 {
                let key = &chunk[starts.trailing_zeros() as usize * count..][..count];
                let row = &mut rows[len * stride..][..stride];
                copy_words(row, &self.initial);
                copy_words(&mut row[..count], key);
                (len, starts) = (len + 1, starts & (starts - 1));
            }
        }
        self.table.len = len;
    }

    unsafe fn keep_texts(&mut self, first_new: usize) -> Result<()> {
        let mut table = self.table.cursor();
        for (word, _) in
            self.layout.keys.iter().enumerate().filter(|(_, kind)| **kind == KeyWord::TransientText)
        {
            for group in first_new..*table.len {
                let text = &mut table.row(group)[word];
                // SAFETY: the key was just copied from the frame, whose strings are live.
                *text = self.heap.copy(unsafe { Text(*text).bytes() })?.0;
            }
        }
        Ok(())
    }

    fn make_room(&mut self, keys: &impl Keys, rows: usize, order: BatchOrder) -> Result<()> {
        let Table { len, capacity, stride, .. } = self.table;
        if len + rows <= capacity {
            return Ok(());
        }
        // Among g equally likely keys, n rows find about n²/2g groups again.
        let finds_again = self.hits > len / 64;
        let bytes = capacity * table_bytes(stride);
        // A table beyond the near size is one that recurring keys have called for.
        let most = if bytes > NEAR_TABLE_BYTES { MAX_TABLE_BYTES } else { NEAR_TABLE_BYTES };
        let may_grow = finds_again && 2 * bytes <= most;
        if capacity < CACHED_GROUPS || may_grow {
            self.table =
                self.table.grown((len + rows).max(capacity * 2), keys, &self.workers.memory)?;
            return Ok(());
        }
        if self.finished.is_some() {
            return self.finish_runs(keys, order);
        }
        self.spill(keys, 0..len)?;
        self.table.len = 0;
        let hits = std::mem::take(&mut self.hits);
        if let Some(groups) = self.recurring_groups().filter(|groups| *groups > capacity) {
            (self.table, self.blind_tables) =
                (Table::new(stride, groups, &self.workers.memory)?, 0);
            return Ok(());
        }
        // Looking costs about a third of spilling and merging a row, unless that needs more than words.
        let is_plain = !self.has_text() && !self.layout.states.contains(&Combine::Accumulator);
        let pays = if is_plain { hits > len / 3 } else { finds_again };
        self.blind_tables = match self.blind_tables {
            0 if !pays => BLIND_TABLES,
            left => left.saturating_sub(1),
        };
        if self.blind_tables == 0 {
            self.table.clear_slots();
        }
        Ok(())
    }

    /// The number of groups, if they have been spilled so often that a table should hold them all.
    /// A very large table is slower than spilling, and serves only to bound the memory.
    fn recurring_groups(&self) -> Option<usize> {
        let is_fast =
            |groups: &usize| groups * table_bytes(self.table.stride) <= 2 * NEAR_TABLE_BYTES;
        self.repeats.recurring(3).filter(is_fast).or(self.repeats.recurring(16))
    }

    /// Must be called where the input has a gap: at the end of each morsel.
    pub fn end_morsel(&mut self, order: BatchOrder) -> Result<()> {
        let layout = self.layout;
        // SAFETY: stored keys last as long as the query.
        unsafe { with_keys!(layout, keys => self.finish_runs(keys, order)) }
    }

    /// Of clustered groups, only the first and the last can have rows elsewhere.
    fn finish_runs(&mut self, keys: &impl Keys, order: BatchOrder) -> Result<()> {
        let Table { len, stride, .. } = self.table;
        let Some(finished) = &mut self.finished else { return Ok(()) };
        if len > 2 {
            self.layout.write_rows(
                &self.table.rows()[stride..(len - 1) * stride],
                order,
                finished,
            )?;
            self.spill(keys, 0..1)?;
        }
        self.spill(keys, if len > 2 { len - 1..len } else { 0..len })?;
        self.table.len = 0;
        Ok(())
    }

    fn spill(&mut self, keys: &impl Keys, groups: Range<usize>) -> Result<()> {
        let stride = self.table.stride;
        let bits = if self.finished.is_some() { 0 } else { PARTITION_BITS };
        self.partitions.resize_with(1 << bits, Partition::default);
        for row in
            self.table.rows()[groups.start * stride..groups.end * stride].chunks_exact(stride)
        {
            let hash = keys.hash(row);
            self.repeats.note(hash);
            let partition = &mut self.partitions[(hash >> 32 >> (32 - bits)) as usize];
            if partition
                .pages
                .last()
                .is_none_or(|page| partition.used + stride > page.as_slice::<u64>().len())
            {
                let bytes = (16_000 << partition.pages.len().min(3)).max(stride * 8);
                partition.pages.push(self.workers.memory.allocate(bytes, OPERATOR)?);
                partition.used = 0;
            }
            let last = partition.pages.len() - 1;
            copy_words(&mut partition.pages[last].as_mut_slice()[partition.used..][..stride], row);
            partition.used += stride;
        }
        Ok(())
    }

    /// Ends a thread's work. `alone` says that no other thread has a table.
    pub fn finish(mut self, alone: bool) -> Result<PartialGroups> {
        let layout = self.layout;
        let mut complete = self.finished.take().map(RelationWriter::finish);
        if alone && self.partitions.is_empty() {
            let mut output = RelationWriter::new(&layout.columns(), self.workers, OPERATOR);
            layout.write_rows(self.table.rows(), (0, 0), &mut output)?;
            complete.get_or_insert_default().extend(output.finish());
            self.table.len = 0;
        } else if complete.is_none()
            && (self.table.len > CACHED_GROUPS / 4 || !self.partitions.is_empty())
        {
            // SAFETY: stored keys last as long as the query.
            unsafe { with_keys!(layout, keys => self.spill(keys, 0..self.table.len)?) };
            self.table.len = 0;
        }
        Ok(PartialGroups {
            complete: complete.unwrap_or_default(),
            partitions: self.partitions,
            few: self.table,
        })
    }
}

/// What one thread aggregated.
pub struct PartialGroups {
    complete: Vec<(BatchOrder, Run)>,
    partitions: Vec<Partition>,
    /// Groups that were too few to be worth partitioning.
    few: Table,
}

impl PartialGroups {
    /// # Safety
    /// The strings and accumulators in the parts must be live.
    pub unsafe fn merge(
        parts: Vec<Self>,
        layout: &GroupLayout,
        workers: &Workers,
    ) -> Result<Relation> {
        // SAFETY: live by the caller's promise.
        let mut merged =
            unsafe { with_keys!(layout, keys => merge_partitions(&parts, layout, keys, workers)?) };
        merged.extend(parts.into_iter().map(|part| part.complete));
        Ok(Relation::merge(merged))
    }

    fn pages(&self, partition: usize, stride: usize) -> impl Iterator<Item = &[u64]> {
        self.partitions.get(partition).into_iter().flat_map(move |Partition { pages, used }| {
            pages.iter().enumerate().map(move |(index, page)| {
                let words = page.as_slice::<u64>();
                &words
                    [..if index + 1 == pages.len() { *used } else { words.len() / stride * stride }]
            })
        })
    }
}

/// # Safety
/// The accumulators in the parts must be live.
unsafe fn merge_partitions(
    parts: &[PartialGroups],
    layout: &GroupLayout,
    keys: &(impl Keys + Sync),
    workers: &Workers,
) -> Result<Vec<Vec<(BatchOrder, Run)>>> {
    let stride = layout.row_words();
    let partitions = parts.iter().map(|part| part.partitions.len()).max().unwrap_or(0).max(1);
    let mut unpartitioned = vec![Vec::new(); partitions];
    for row in parts.iter().flat_map(|part| part.few.rows().chunks_exact(stride)) {
        unpartitioned[(keys.hash(row) >> 32 >> (32 - partitions.ilog2())) as usize]
            .extend_from_slice(row);
    }
    let start = || Ok(RelationWriter::new(&layout.columns(), workers, OPERATOR));
    let work = |output: &mut RelationWriter, partition: usize| {
        let pages = || {
            parts
                .iter()
                .flat_map(|part| part.pages(partition, stride))
                .chain([&unpartitioned[partition][..]])
        };
        let rows = pages().map(|page| page.len() / stride).sum::<usize>();
        let mut table = Table::new(stride, rows.max(1), &workers.memory)?;
        let (mut cursor, mut hashes) = (table.cursor(), Vec::new());
        for page in pages() {
            hashes.clear();
            hashes.extend(page.chunks_exact(stride).map(|row| keys.hash(row)));
            for (index, row) in page.chunks_exact(stride).enumerate() {
                if let Some(ahead) = hashes.get(index + PREFETCH_DISTANCE) {
                    cursor.prefetch(*ahead);
                }
                match cursor.find(keys, hashes[index], row) {
                    // SAFETY: live by the caller's promise, and each group is in one partition.
                    Some(group) => unsafe { layout.merge(cursor.row(group), row)? },
                    None => drop(cursor.push(row)),
                }
            }
        }
        layout.write_rows(table.rows(), (u64::MAX, partition as u64), output).map(|()| true)
    };
    workers.share(partitions, partitions, start, work, |output| Ok(output.finish()))
}
