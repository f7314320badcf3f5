//! Group rows and the open-addressing index that finds them.

use fuselane_types::Result;

use super::{GroupLayout, KeyWord, OPERATOR};
use crate::{Buffer, Memory, Text, hash};

pub(super) const PREFETCH_DISTANCE: usize = 16;

/// Hashing and comparing keys, with a twin for the common key of one plain word.
pub(super) trait Keys {
    fn count(&self) -> usize;
    fn hash(&self, key: &[u64]) -> u64;
    fn equal(&self, a: &[u64], b: &[u64]) -> bool;
}

pub(super) struct OneWord;

impl Keys for OneWord {
    #[inline]
    fn count(&self) -> usize {
        1
    }

    #[inline]
    fn hash(&self, key: &[u64]) -> u64 {
        hash::mix(0, key[0])
    }

    #[inline]
    fn equal(&self, a: &[u64], b: &[u64]) -> bool {
        a[0] == b[0]
    }
}

pub(super) struct AnyWords<'a>(&'a [KeyWord]);

impl<'a> AnyWords<'a> {
    /// # Safety
    /// The strings in every key that the result is given must be live.
    pub unsafe fn new(layout: &'a GroupLayout) -> Self {
        Self(&layout.keys)
    }

    fn bytes(&self, word: u64) -> &[u8] {
        // SAFETY: live by the promise made to `new`.
        unsafe { Text(word).bytes() }
    }
}

impl Keys for AnyWords<'_> {
    #[inline]
    fn count(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn hash(&self, key: &[u64]) -> u64 {
        self.0.iter().zip(key).fold(0, |seed, (kind, word)| match kind {
            KeyWord::Plain => hash::mix(seed, *word),
            _ => hash::mix(seed, hash::of_bytes(self.bytes(*word))),
        })
    }

    #[inline]
    fn equal(&self, a: &[u64], b: &[u64]) -> bool {
        let words = self.0.iter().zip(a.iter().zip(b));
        words.into_iter().all(|(kind, (a, b))| {
            a == b || (*kind != KeyWord::Plain && self.bytes(*a) == self.bytes(*b))
        })
    }
}

/// Runs `$body` with the fastest `Keys` for a layout. It is unsafe as `AnyWords::new` is.
macro_rules! with_keys {
    ($layout:expr, $keys:ident => $body:expr) => {
        if $layout.keys == [$crate::groups::KeyWord::Plain] {
            let $keys = &$crate::groups::index::OneWord;
            $body
        } else {
            let $keys = &$crate::groups::index::AnyWords::new($layout);
            $body
        }
    };
}
pub(super) use with_keys;

/// Room for `capacity` groups, and twice as many slots.
pub(super) struct Table {
    slots: Buffer,
    rows: Buffer,
    pub stride: usize,
    pub capacity: usize,
    pub len: usize,
}

/// A table's parts as plain slices, for an inner loop.
pub(super) struct Cursor<'a> {
    /// The top half of a hash over the row's number plus one, or zero.
    slots: &'a mut [u64],
    rows: &'a mut [u64],
    stride: usize,
    pub len: &'a mut usize,
}

impl Table {
    pub fn new(stride: usize, capacity: usize, memory: &Memory) -> Result<Self> {
        let capacity = capacity.next_power_of_two();
        let slots = memory.zeroed(capacity * 16, OPERATOR)?;
        Ok(Self {
            slots,
            rows: memory.allocate(capacity * stride * 8, OPERATOR)?,
            stride,
            capacity,
            len: 0,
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

    pub fn clear_slots(&mut self) {
        self.slots.as_mut_slice::<u64>().fill(0);
    }

    pub fn cursor(&mut self) -> Cursor<'_> {
        Cursor {
            slots: self.slots.as_mut_slice(),
            rows: self.rows.as_mut_slice(),
            stride: self.stride,
            len: &mut self.len,
        }
    }

    pub fn grown(&self, capacity: usize, keys: &impl Keys, memory: &Memory) -> Result<Self> {
        let mut table = Self::new(self.stride, capacity, memory)?;
        let (mut cursor, mut hashes) = (table.cursor(), Vec::new());
        for rows in self.rows().chunks(64 * self.stride) {
            hashes.clear();
            hashes.extend(rows.chunks_exact(self.stride).map(|row| keys.hash(row)));
            hashes.iter().for_each(|hash| cursor.prefetch(*hash));
            for (row, hash) in rows.chunks_exact(self.stride).zip(&hashes) {
                cursor.find(keys, *hash, row);
                cursor.push(row);
            }
        }
        Ok(table)
    }
}

impl Cursor<'_> {
    #[inline(always)]
    pub fn row(&mut self, group: usize) -> &mut [u64] {
        &mut self.rows[group * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn push(&mut self, row: &[u64]) -> usize {
        let group = *self.len;
        crate::join::copy_words(self.row(group), row);
        *self.len += 1;
        group
    }

    /// Adds the row of a group that has seen no values yet.
    #[inline(always)]
    pub fn push_key(&mut self, key: &[u64], initial: &[u64]) -> usize {
        let group = self.push(initial);
        crate::join::copy_words(&mut self.row(group)[..key.len()], key);
        group
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots[hash as usize & (self.slots.len() - 1)]);
    }

    /// Asks for the slot of a later key, and for the row in the slot that was asked for earlier.
    #[inline(always)]
    pub fn prefetch_ahead(&self, hashes: &[u64]) {
        if let Some(far) = hashes.get(2 * PREFETCH_DISTANCE) {
            self.prefetch(*far);
            let slot = self.slots[hashes[PREFETCH_DISTANCE] as usize & (self.slots.len() - 1)];
            prefetch(&self.rows[(slot as u32).saturating_sub(1) as usize * self.stride]);
        }
    }

    /// The key's group. Without one, the key gets a slot for the row that is pushed next.
    #[inline(always)]
    pub fn find(&mut self, keys: &impl Keys, hash: u64, key: &[u64]) -> Option<usize> {
        let mask = self.slots.len() - 1;
        let mut at = hash as usize & mask;
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                self.slots[at] = hash >> 32 << 32 | (*self.len as u64 + 1);
                return None;
            }
            let group = slot as u32 as usize - 1;
            if (slot ^ hash) >> 32 == 0 && keys.equal(self.row(group), key) {
                return Some(group);
            }
            at = (at + 1) & mask;
        }
    }
}

#[inline(always)]
fn prefetch(word: &u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch has no effect on memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(word).cast());
    }
    let _ = word;
}
