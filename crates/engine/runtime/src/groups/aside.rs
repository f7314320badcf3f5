//! The groups that one thread has taken out of its table, and still has in memory.

use std::ops::Range;

use fuselane_tuning::sizes::GROUP_PARTITIONS;
use fuselane_types::Result;

use super::GroupLayout;
use super::called::{CalledStates, Exports};
use super::index::Table;
use super::keys::Keys;
use super::partitions::{Partitions, partition_of};
use super::repeats::Repeats;
use super::spilled::SpillWriter;
use crate::{Heaps, Memory};

pub(super) struct Aside {
    pub partitions: Partitions,
    /// The called states of each partition's records, if there are any.
    pub exports: Vec<Exports>,
    /// Records that are too few to be worth partitioning.
    pub few: Vec<u64>,
    pub few_exports: Exports,
    partitioned_state_bytes: usize,
}

impl Aside {
    pub fn new(layout: &GroupLayout, called: &CalledStates, memory: &Memory) -> Self {
        Self {
            partitions: Partitions::new(layout.record_words(), memory),
            exports: Vec::new(),
            few: Vec::new(),
            few_exports: called.nothing_exported(),
            partitioned_state_bytes: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.partitions.is_empty() && self.few.is_empty()
    }

    pub fn state_bytes(&self) -> usize {
        self.partitioned_state_bytes + self.few_exports.bytes()
    }

    pub fn record_bytes(&self) -> usize {
        self.partitions.bytes() + size_of_val(&self.few[..])
    }

    /// Takes all groups of a table.
    pub fn partition<K: Keys>(
        &mut self,
        (table, keys, called): (&Table, &K, &CalledStates),
        repeats: &mut Repeats,
        memory: &Memory,
    ) -> Result<()> {
        let rows = table.hashed_rows(keys, 0..table.len);
        self.partitions.add::<K>(rows.inspect(|(_, hash)| repeats.note(*hash)), memory)?;
        if called.has_calls() {
            let mut members = vec![Vec::new(); GROUP_PARTITIONS];
            for ((_, hash), group) in table.hashed_rows(keys, 0..table.len).zip(0..) {
                members[partition_of(hash)].push(group);
            }
            self.exports.resize_with(GROUP_PARTITIONS, || called.nothing_exported());
            for (groups, exports) in members.iter().zip(&mut self.exports) {
                called.export(groups, exports)?;
            }
            self.partitioned_state_bytes = self.exports.iter().map(Exports::bytes).sum();
        }
        Ok(())
    }

    pub fn add_few<K: Keys>(
        &mut self,
        (table, keys, called): (&Table, &K, &CalledStates),
        groups: Range<usize>,
    ) -> Result<()> {
        for (row, hash) in table.hashed_rows(keys, groups.clone()) {
            self.few.extend_from_slice(row);
            self.few.extend(K::HAS_TEXT.then_some(hash));
        }
        let groups: Vec<u32> = groups.map(|group| group as u32).collect();
        called.export(&groups, &mut self.few_exports)
    }

    /// # Safety
    /// The strings in the records must be stored, or kept alive by `heaps`.
    pub unsafe fn spill(self, width: usize, heaps: &Heaps, target: &mut SpillWriter) -> Result<()> {
        let mut exports = self.exports.into_iter();
        for partition in 0..GROUP_PARTITIONS {
            let (own, mut first) = (exports.next(), 0);
            for page in self.partitions.records(partition) {
                // Without calls, any exports are empty.
                let states = (own.as_ref().unwrap_or(&self.few_exports), first);
                // SAFETY: the caller vouches for the heaps.
                unsafe { target.write_exported((page, width, heaps), states)? };
                first += page.len() / width;
            }
        }
        // SAFETY: the caller vouches for the heaps.
        unsafe { target.write_exported((&self.few, width, heaps), (&self.few_exports, 0)) }
    }
}
