//! Hash aggregation: each thread pre-aggregates in a table that fits its cache, sets full tables
//! aside in partitions in memory, and each partition is then merged on its own. When memory is
//! short, all of that is spilled, and so is each later table.

use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{CACHED_GROUPS, NEAR_GROUP_TABLE_BYTES};
use fuselane_types::{BatchOrder, Result};

use super::aside::Aside;
use super::called::CalledStates;
use super::index::{Table, table_bytes};
use super::keys::{Keys, with_keys};
use super::output::GroupWriter;
use super::repeats::Repeats;
use super::spilled::SpillWriter;
use super::{GroupLayout, PartialGroups};
use crate::join::copy_words;
use crate::spill::Division;
use crate::{Block, Heaps, Origin, Storage, Text, TextHeap, Workers, hash};

/// Beyond the near size, a table grows up to this only for keys that keep coming.
const MAX_TABLE_BYTES: usize = 48 << 20;
/// After a table of keys that seldom came again, so many are filled without looking.
const BLIND_TABLES: u32 = 15;
/// With one hit for so many groups, all keys are at most some 32 times those seen, so a larger table
/// helps.
const GROUPS_PER_HIT_TO_GROW: usize = 64;
/// Looking a row up costs about a third of setting it aside and merging it.
const GROUPS_PER_HIT_TO_LOOK: usize = 3;
/// A larger table is slower than setting its groups aside in partitions.
const MAX_FAST_TABLE_BYTES: usize = 2 * NEAR_GROUP_TABLE_BYTES;
/// Groups that were set aside so often are worth a table that holds them all, if it is fast.
const REPEATS_FOR_FAST_TABLE: usize = 3;
/// From so many times, their copies take so much memory that even a slow table is better.
const REPEATS_FOR_ANY_TABLE: usize = 16;
/// The first rows cannot repeat an earlier one, so this many misses are not counted.
const FREE_MISSES: usize = 32;
/// If more than one row in so many misses, comparing words first costs more than it saves.
const ROWS_PER_MISS: usize = 4;
/// A last table under one part in so many of the cached size is too small to be worth partitioning.
const HANDED_OVER_PARTS: usize = 4;

fn most_groups(stride: usize) -> usize {
    1 << (MAX_TABLE_BYTES / table_bytes(stride)).max(1).ilog2()
}

/// Every string in its rows is stored, or kept alive by `heap` or `shared`: `assign` sees to that.
pub struct HashedGroups<'a> {
    layout: &'a GroupLayout,
    workers: &'a Workers<'a>,
    table: Table,
    called: CalledStates,
    initial: Vec<u64>,
    /// Rows that found a group other than that of the row before.
    hits: usize,
    blind_tables: u32,
    repeats: Repeats,
    /// Where whole groups go at once, if the input has equal keys side by side.
    finished: Option<GroupWriter<'a>>,
    aside: Aside,
    division: &'a Division,
    spilled: Option<SpillWriter<'a>>,
    heap: TextHeap,
    shared: Heaps,
    keys: Vec<u64>,
    hashes: Vec<u64>,
}

impl<'a> HashedGroups<'a> {
    /// `clustered` promises that rows with equal keys are adjacent in the input. The division must be
    /// the layout's.
    pub fn new(
        (layout, division): (&'a GroupLayout, &'a Division),
        clustered: bool,
        workers: &'a Workers<'a>,
    ) -> Result<Self> {
        let called = CalledStates::new(&layout.calls, &workers.memory);
        Ok(Self {
            layout,
            workers,
            table: Table::new(layout.row_words(), 16, layout.has_text(), &workers.memory)?,
            initial: layout.initial_row(),
            hits: 0,
            blind_tables: 0,
            repeats: Repeats::new(most_groups(layout.row_words())),
            finished: clustered.then(|| GroupWriter::new(layout, workers)),
            aside: Aside::new(layout, &called, &workers.memory),
            division,
            spilled: None,
            called,
            heap: TextHeap::new(&workers.memory),
            shared: Heaps::default(),
            keys: Vec::new(),
            hashes: Vec::new(),
        })
    }

    /// Where the rows are. It changes in `assign`.
    pub fn address(&self) -> u64 {
        self.table.address()
    }

    /// Finds or makes the group of each row, and writes its number to the column after the keys. The
    /// numbers hold until the next call. Also updates the states that generated code does not.
    pub fn assign(&mut self, frame: &mut Block, order: BatchOrder) -> Result<()> {
        let (layout, count) = (self.layout, self.layout.keys.len());
        let kinds: Vec<Storage> = frame.layout().take(count).collect();
        assert!(kinds.iter().map(|it| it.shared()).eq(layout.keys.iter().map(|it| it.shared())));
        self.relieve()?;
        // SAFETY: the strings of the table's keys have been copied, or their heaps are held.
        unsafe { with_keys!(layout, keys => self.make_room(keys, frame.len(), order)?) };
        self.shared.add(frame.shared_heaps());
        self.keys.resize(frame.len() * count, 0);
        if count == 1 {
            self.keys.copy_from_slice(frame.column(0));
        } else {
            for column in 0..count {
                let words = frame.column::<u64>(column);
                self.keys
                    .chunks_exact_mut(count)
                    .zip(words)
                    .for_each(|(key, word)| key[column] = *word);
            }
        }
        let groups = frame.column_mut::<u32>(count);
        // SAFETY: by the assertion the new keys are the frame's strings, and the others are held.
        unsafe {
            with_keys!(layout, keys => {
                let first_new = self.table.len;
                if self.finished.is_some() || self.blind_tables > 0 {
                    self.assign_runs(keys, groups);
                } else {
                    self.assign_by_lookup(keys, groups);
                }
                // Rows whose strings could not be copied must not stay.
                self.keep_texts(&kinds, first_new).inspect_err(|_| self.table.truncate(first_new))?
            })
        }
        let groups = frame.column(count);
        // SAFETY: only this call puts strings into states, and `shared` or `heap` has their bytes.
        unsafe { layout.offer_texts(self.table.room(), (frame, groups), &mut self.heap)? };
        self.called.grow(self.table.len)?;
        self.called.update(&layout.calls, frame, groups)
    }

    fn assign_by_lookup<K: Keys>(&mut self, keys: &K, groups: &mut [u32]) {
        let (count, len) = (keys.count(), self.table.len);
        let done = match count {
            _ if !K::HAS_TEXT => 0,
            // The usual counts get loops of their own.
            1 => self.assign_repeats(keys, 1, groups),
            2 => self.assign_repeats(keys, 2, groups),
            3 => self.assign_repeats(keys, 3, groups),
            _ => self.assign_repeats(keys, count, groups),
        };
        let rest = &self.keys[done * count..];
        self.hashes.clear();
        self.hashes.extend(rest.chunks_exact(count).map(|key| keys.hash(key)));
        self.table.assign(keys, (rest, count), &self.hashes, &self.initial, &mut groups[done..]);
        let changes = groups.iter().zip(groups.iter().skip(1)).filter(|(a, b)| a != b).count();
        self.hits += changes.saturating_sub(self.table.len - len);
    }

    /// Strings from a dictionary have the very same words as those of an earlier row, and then need
    /// not be read. Goes on for as long as that is usual, and returns how many rows it did.
    #[inline(always)]
    fn assign_repeats(&mut self, keys: &impl Keys, count: usize, groups: &mut [u32]) -> usize {
        let (mut recent, mut misses) = ([0u32; 256], 0);
        for (row, key) in self.keys.chunks_exact(count).enumerate() {
            let slot = &mut recent
                [(key.iter().fold(0, |seed, word| hash::mix(seed, *word)) >> 56) as usize];
            let earlier = *slot as usize;
            let differences = key
                .iter()
                .zip(&self.keys[earlier * count..][..count])
                .fold(0, |any, (a, b)| any | (a ^ b));
            if differences == 0 && earlier < row {
                groups[row] = groups[earlier];
                continue;
            }
            misses += 1;
            if misses > FREE_MISSES + row / ROWS_PER_MISS {
                return row;
            }
            let group = &mut groups[row..=row];
            self.table.assign(keys, (key, count), &[keys.hash(key)], &self.initial, group);
            *slot = row as u32;
        }
        groups.len()
    }

    /// Starts a group wherever the key changes, without a branch on the data.
    fn assign_runs(&mut self, keys: &impl Keys, groups: &mut [u32]) {
        let (count, stride, mut len) = (keys.count(), self.table.stride, self.table.len);
        let Some(mut previous) = self.keys.get(..count) else { return };
        let continues = len > 0 && keys.equal(&self.table.rows()[(len - 1) * stride..], previous);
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
        let first_new = std::mem::replace(&mut self.table.len, len);
        self.table.keep_hashes(keys, first_new);
    }

    /// # Safety
    /// The keys of the groups from `first_new` on must be live.
    unsafe fn keep_texts(&mut self, kinds: &[Storage], first_new: usize) -> Result<()> {
        let Table { len, stride, .. } = self.table;
        for (word, _) in kinds
            .iter()
            .enumerate()
            .filter(|(_, kind)| matches!(kind, Storage::Text(Origin::Owned | Origin::Transient)))
        {
            for group in first_new..len {
                let text = &mut self.table.room()[group * stride + word];
                // SAFETY: the layout calls the word a string, and the caller promises that it is live.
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
        let finds_again = self.hits > len / GROUPS_PER_HIT_TO_GROW;
        let bytes = capacity * table_bytes(stride);
        // A table beyond the near size is one that recurring keys have called for.
        let most =
            if bytes > NEAR_GROUP_TABLE_BYTES { MAX_TABLE_BYTES } else { NEAR_GROUP_TABLE_BYTES };
        let room = self.workers.memory.task_bytes() / 2;
        let may_grow = finds_again && 2 * bytes <= most.min(room);
        let is_small = capacity < CACHED_GROUPS.get().min(room / table_bytes(stride)).max(rows);
        if is_small || may_grow || (self.finished.is_none() && !FastPath::PartitionedGroups.take())
        {
            self.table =
                self.table.grown((len + rows).max(capacity * 2), keys, &self.workers.memory)?;
            return Ok(());
        }
        if self.finished.is_some() {
            return self.finish_runs(keys, order);
        }
        self.partition(keys)?;
        let hits = std::mem::take(&mut self.hits);
        if let Some(groups) = self
            .recurring_groups()
            .filter(|groups| *groups > capacity && 2 * groups * table_bytes(stride) <= room)
        {
            (self.table, self.blind_tables) =
                (Table::new(stride, groups, self.layout.has_text(), &self.workers.memory)?, 0);
            return Ok(());
        }
        // Setting a row aside costs far more if it is more than words, so fewer hits pay then.
        let is_plain = !self.layout.has_text() && self.layout.is_generated();
        let pays = if is_plain { hits > len / GROUPS_PER_HIT_TO_LOOK } else { finds_again };
        self.blind_tables = match self.blind_tables {
            0 if !pays && FastPath::BlindGroups.take() => BLIND_TABLES,
            left => left.saturating_sub(1),
        };
        if self.blind_tables == 0 {
            self.table.clear_slots();
        }
        Ok(())
    }

    /// The number of groups, if they were set aside so often that a table should hold them all.
    /// A very large table is slower than partitioning, and serves only to bound the memory.
    fn recurring_groups(&self) -> Option<usize> {
        let is_fast =
            |groups: &usize| groups * table_bytes(self.table.stride) <= MAX_FAST_TABLE_BYTES;
        self.repeats
            .recurring(REPEATS_FOR_FAST_TABLE)
            .filter(is_fast)
            .or(self.repeats.recurring(REPEATS_FOR_ANY_TABLE))
    }

    /// Must be called where the input has a gap: at the end of each morsel.
    pub fn end_morsel(&mut self, order: BatchOrder) -> Result<()> {
        let layout = self.layout;
        // SAFETY: `assign` has copied the strings of the table's keys, or holds their heaps.
        unsafe { with_keys!(layout, keys => self.finish_runs(keys, order)) }
    }

    /// Of clustered groups, only the first and the last can have rows elsewhere.
    fn finish_runs(&mut self, keys: &impl Keys, order: BatchOrder) -> Result<()> {
        let Table { len, stride, .. } = self.table;
        let heaps = self.heaps();
        let Some(finished) = &mut self.finished else { return Ok(()) };
        if len > 2 {
            let rows = &self.table.rows()[stride..(len - 1) * stride];
            // SAFETY: `assign` has put the heaps of the table's strings among these.
            unsafe { finished.write((rows, &heaps), (&mut self.called, 1), order)? };
            self.aside.add_few((&self.table, keys, &self.called), 0..1)?;
        }
        let edges = if len > 2 { len - 1..len } else { 0..len };
        self.aside.add_few((&self.table, keys, &self.called), edges)?;
        self.empty_table();
        Ok(())
    }

    fn heaps(&self) -> Heaps {
        let mut heaps = self.heap.share();
        heaps.add(&self.shared);
        heaps
    }

    fn empty_table(&mut self) {
        self.table.len = 0;
        self.called.clear();
    }

    fn partition(&mut self, keys: &impl Keys) -> Result<()> {
        if self.spilled.is_some() {
            self.table.hashed_rows(keys, 0..self.table.len).for_each(|it| self.repeats.note(it.1));
            return self.spill();
        }
        let groups = (&self.table, keys, &self.called);
        self.aside.partition(groups, &mut self.repeats, &self.workers.memory)?;
        self.empty_table();
        Ok(())
    }

    /// Gives its memory back, if that is short.
    fn relieve(&mut self) -> Result<()> {
        let (memory, states) =
            (&self.workers.memory, self.called.bytes() + self.aside.state_bytes());
        let held = || states + self.aside.record_bytes() + self.heap.bytes();
        if memory.is_too_much_heap(states) || memory.is_short(held) {
            self.spill()?;
            self.table.clear_slots();
        }
        Ok(())
    }

    /// Leaves no group and no string behind.
    fn spill(&mut self) -> Result<()> {
        let (layout, memory, heaps) = (self.layout, &self.workers.memory, self.heaps());
        let start = || SpillWriter::new(layout, self.division, self.workers);
        let target = self.spilled.get_or_insert_with(start);
        let aside = std::mem::replace(&mut self.aside, Aside::new(layout, &self.called, memory));
        let groups: Vec<u32> = (0..self.table.len as u32).collect();
        // SAFETY: `assign` has put the heaps of all the groups' strings among these.
        unsafe {
            aside.spill(layout.record_words(), &heaps, target)?;
            target.write((self.table.rows(), &heaps), (&self.called, &groups))?;
        }
        (self.table.len, self.called) = (0, CalledStates::new(&layout.calls, memory));
        (self.heap, self.shared) = (TextHeap::new(memory), Heaps::default());
        Ok(())
    }

    /// Ends a thread's work. `alone` says that no other thread has a table.
    pub fn finish(mut self, alone: bool) -> Result<PartialGroups> {
        let (layout, len) = (self.layout, self.table.len);
        let mut complete: Vec<_> =
            self.finished.take().map(GroupWriter::finish).into_iter().collect();
        if self.spilled.is_some() {
            self.spill()?;
        } else if alone && self.aside.is_empty() {
            let (mut output, heaps) = (GroupWriter::new(layout, self.workers), self.heaps());
            // SAFETY: `assign` has put the heaps of the table's strings among these.
            unsafe { output.write((self.table.rows(), &heaps), (&mut self.called, 0), (0, 0))? };
            complete.push(output.finish());
        } else {
            let is_many =
                len > CACHED_GROUPS.get() / HANDED_OVER_PARTS || !self.aside.partitions.is_empty();
            // SAFETY: `assign` has copied the strings of the table's keys, or holds their heaps.
            unsafe {
                with_keys!(layout, keys => match is_many {
                    true => self.partition(keys)?,
                    false => self.aside.add_few((&self.table, keys, &self.called), 0..len)?,
                })
            };
        }
        let (heaps, spilled) = (self.heaps(), self.spilled.map(SpillWriter::finish));
        Ok(PartialGroups { columns: layout.columns(), complete, aside: self.aside, spilled, heaps })
    }
}
