//! Group rows and the open-addressing index that finds them.

use std::hint::select_unpredictable;
use std::ops::Range;
use std::slice::{from_raw_parts, from_raw_parts_mut};

use fuselane_simd::{prefetch, prefetch_at};
use fuselane_tuning::sizes::SLOTS_PER_GROUP;
use fuselane_types::Result;

use super::OPERATOR;
use super::keys::Keys;
use crate::join::copy_words;
use crate::{Buffer, Memory};

/// The keys that are prefetched and then looked up together.
const BATCH: usize = 32;
/// A larger table does not stay in a core's own cache.
const CACHED_BYTES: usize = 512 << 10;
/// The top bits of a hash choose its partition, so a tag is taken from those below.
const TAG_SHIFT: u32 = 24;

/// What a table takes for each group of so many words.
pub(super) fn table_bytes(stride: usize) -> usize {
    stride * 8 + SLOTS_PER_GROUP * 4
}

pub(super) struct Table {
    /// A row's number plus one, under as much of its hash as there is room for; or zero.
    slots: Buffer,
    rows: Buffer,
    /// Each group's hash, if its key has strings.
    hashes: Option<Buffer>,
    pub stride: usize,
    pub capacity: usize,
    pub len: usize,
    /// The address of the records that come after the next ones, if they must come from memory.
    pub upcoming: usize,
}

impl Table {
    pub fn new(stride: usize, capacity: usize, has_text: bool, memory: &Memory) -> Result<Self> {
        let capacity = capacity.next_power_of_two();
        Ok(Self {
            slots: memory.zeroed(capacity * SLOTS_PER_GROUP * 4, OPERATOR)?,
            rows: memory.allocate(capacity * stride * 8, OPERATOR)?,
            hashes: has_text.then(|| memory.allocate(capacity * 8, OPERATOR)).transpose()?,
            stride,
            capacity,
            len: 0,
            upcoming: 0,
        })
    }

    pub fn address(&self) -> u64 {
        self.rows.address()
    }

    pub fn rows(&self) -> &[u64] {
        &self.rows.as_slice()[..self.len * self.stride]
    }

    /// The rows, and the room for more.
    pub fn room(&mut self) -> &mut [u64] {
        self.rows.as_mut_slice()
    }

    /// For a table that has failed: it forgets the later groups, and how to find the others.
    pub fn truncate(&mut self, len: usize) {
        self.len = len;
        self.clear_slots();
    }

    pub fn clear_slots(&mut self) {
        self.slots.as_mut_slice::<u32>().fill(0);
    }

    /// Some groups' rows, each with its hash.
    pub fn hashed_rows<'a, K: Keys>(
        &'a self,
        keys: &'a K,
        groups: Range<usize>,
    ) -> impl Iterator<Item = (&'a [u64], u64)> {
        let kept = self.hashes.as_ref().map_or(&[][..], Buffer::as_slice::<u64>);
        let rows = self.rows()[groups.start * self.stride..].chunks_exact(self.stride);
        groups
            .zip(rows)
            .map(|(group, row)| (row, if K::HAS_TEXT { kept[group] } else { keys.hash(row) }))
    }

    /// For groups that were put into `room` from `first` on, which the index does not know.
    pub fn keep_hashes(&mut self, keys: &impl Keys, first: usize) {
        let Some(hashes) = &mut self.hashes else { return };
        let rows = self.rows.as_slice().chunks_exact(self.stride).take(self.len);
        for (hash, row) in hashes.as_mut_slice().iter_mut().zip(rows).skip(first) {
            *hash = keys.hash(row);
        }
    }

    /// The bits of a slot that number a row.
    fn number_mask(&self) -> u32 {
        u32::try_from(2 * self.capacity - 1).unwrap_or(u32::MAX)
    }

    pub fn grown<K: Keys>(&self, capacity: usize, keys: &K, memory: &Memory) -> Result<Self> {
        let mut table = Self::new(self.stride, capacity, K::HAS_TEXT, memory)?;
        table.room()[..self.rows().len()].copy_from_slice(self.rows());
        if let Some((new, old)) = table.hashes.as_mut().zip(self.hashes.as_ref()) {
            new.as_mut_slice::<u64>()[..self.len].copy_from_slice(&old.as_slice()[..self.len]);
        }
        table.len = self.len;
        let (numbers, slots) = (table.number_mask(), table.slots.as_mut_slice::<u32>());
        let (mask, mut hashes) = (slots.len() - 1, [0; 64]);
        for first in (0..self.len).step_by(hashes.len()) {
            let groups = first..self.len.min(first + hashes.len());
            for (place, (_, hash)) in hashes.iter_mut().zip(self.hashed_rows(keys, groups.clone()))
            {
                prefetch(slots, hash as usize & mask);
                *place = hash;
            }
            for (group, hash) in groups.zip(hashes) {
                let mut at = hash as usize & mask;
                while slots[at] != 0 {
                    at = (at + 1) & mask;
                }
                slots[at] = (hash >> TAG_SHIFT) as u32 & !numbers | (group as u32 + 1);
            }
        }
        Ok(table)
    }

    /// Writes the group of each record, which has `width` words and starts with its key. New groups
    /// start as `initial`, and there must be room for one for each record.
    pub fn assign<K: Keys>(
        &mut self,
        keys: &K,
        (records, width): (&[u64], usize),
        hashes: &[u64],
        initial: &[u64],
        groups: &mut [u32],
    ) {
        let (count, stride, first_new) = (keys.count(), self.stride, self.len);
        assert!(self.len + hashes.len() <= self.capacity && count <= stride.min(width));
        let (records, groups) = (&records[..hashes.len() * width], &mut groups[..hashes.len()]);
        let is_large = self.capacity * table_bytes(stride) > CACHED_BYTES;
        let mut search = Search {
            numbers: self.number_mask(),
            slots: self.slots.as_mut_slice(),
            rows: self.rows.as_mut_slice(),
            stride,
            len: self.len,
        };
        for start in (0..hashes.len()).step_by(BATCH) {
            let batch =
                |ahead: usize| hashes.chunks(BATCH).nth(start / BATCH + ahead).unwrap_or_default();
            if self.upcoming != 0 {
                let bytes = start * width * 8..(start + BATCH) * width * 8;
                bytes.step_by(64).for_each(|offset| prefetch_at(self.upcoming + offset));
                if K::HAS_TEXT {
                    let next = records.chunks_exact(width).skip(start + BATCH);
                    search.prefetch_texts(keys, next.zip(batch(1)));
                }
            }
            if is_large {
                search.prefetch(batch(2), batch(1));
            }
            // SAFETY: there is a record for each hash, and by the assertion room for a new group.
            unsafe {
                search.find(
                    keys,
                    (&records[start * width..], width),
                    batch(0),
                    &mut groups[start..],
                )
            };
        }
        let (rows, len) = (search.rows, search.len);
        if let Some(kept) = self.hashes.as_mut().map(Buffer::as_mut_slice::<u64>) {
            hashes.iter().zip(&*groups).for_each(|(hash, group)| kept[*group as usize] = *hash);
        }
        if stride > count {
            for row in rows[first_new * stride..len * stride].chunks_exact_mut(stride) {
                copy_words(&mut row[count..], &initial[count..]);
            }
        }
        self.len = len;
    }
}

/// A table's parts, as few as an inner loop can keep in registers.
struct Search<'a> {
    slots: &'a mut [u32],
    rows: &'a mut [u64],
    numbers: u32,
    stride: usize,
    len: usize,
}

impl Search<'_> {
    /// Asks for the slots of later keys, and for the rows in the slots that were asked for earlier.
    #[inline(always)]
    fn prefetch(&self, far: &[u64], near: &[u64]) {
        let mask = self.slots.len() - 1;
        far.iter().for_each(|hash| prefetch(self.slots, *hash as usize & mask));
        for hash in near {
            let number = self.slots[*hash as usize & mask] & self.numbers;
            prefetch(self.rows, (number as usize).wrapping_sub(1).wrapping_mul(self.stride));
        }
    }

    /// Asks for the strings that will be compared, which for records from memory lie anywhere.
    #[inline(always)]
    fn prefetch_texts<'r>(
        &self,
        keys: &impl Keys,
        records: impl Iterator<Item = (&'r [u64], &'r u64)>,
    ) {
        for (record, hash) in records {
            let tag = (hash >> TAG_SHIFT) as u32 & !self.numbers;
            let number = (self.slots[*hash as usize & (self.slots.len() - 1)] ^ tag) as usize;
            if (1..=self.len).contains(&number) {
                keys.prefetch(record);
                keys.prefetch(&self.rows[(number - 1) * self.stride..]);
            }
        }
    }

    /// Every key is first written as a new group, so that finding one needs no branch.
    ///
    /// # Safety
    /// Each hash must have a record, and the table room for a group. Both start with a whole key.
    #[inline(never)]
    unsafe fn find<K: Keys>(
        &mut self,
        keys: &K,
        (records, width): (&[u64], usize),
        hashes: &[u64],
        groups: &mut [u32],
    ) {
        let (count, mask, rows) = (keys.count(), self.slots.len() - 1, self.rows.as_mut_ptr());
        let (numbers, stride, mut len, mut record) =
            (self.numbers, self.stride, self.len, records.as_ptr());
        for (hash, group) in hashes.iter().zip(groups) {
            let (tag, mut at) = ((hash >> TAG_SHIFT) as u32 & !numbers, *hash as usize);
            // SAFETY: `assign` asserts the records and the room. The mask keeps `at` among the slots,
            // and a slot names only a row below the capacity.
            unsafe {
                let key = from_raw_parts(record, count);
                copy_words(from_raw_parts_mut(rows.add(len * stride), count), key);
                *group = loop {
                    let place = self.slots.get_unchecked_mut(at & mask);
                    let is_free = *place == 0;
                    let slot = select_unpredictable(is_free, tag | (len as u32 + 1), *place);
                    let number = slot ^ tag;
                    if number <= numbers
                        && keys.equal(
                            from_raw_parts(rows.add((number as usize - 1) * stride), count),
                            key,
                        )
                    {
                        (*place, len) = (slot, len + usize::from(is_free));
                        break number - 1;
                    }
                    at = at.wrapping_add(1);
                };
                record = record.add(width);
            }
        }
        self.len = len;
    }
}
