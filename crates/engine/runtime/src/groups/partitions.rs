//! The rows that a thread has set aside in memory, by the top bits of their hashes.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use fuselane_simd::prefetch_at;
use fuselane_tuning::sizes::GROUP_PARTITIONS;
use fuselane_types::Result;

use super::OPERATOR;
use super::keys::Keys;
use crate::join::copy_words;
use crate::{Buffer, Memory};

/// A page for each partition just fits a huge page of the system.
const PAGE_WORDS: usize = 2040;
/// The hardware does not follow so many streams of writes.
const PREFETCH_BYTES: usize = 128;

pub(super) fn partition_of(hash: u64) -> usize {
    (hash >> (64 - GROUP_PARTITIONS.ilog2())) as usize
}

/// A record is a group's row, followed by its hash if the key has strings.
pub(super) struct Partitions {
    /// The words of a record, and of a page of them.
    width: usize,
    page_words: usize,
    /// The addresses of each partition's pages, which lie in `slabs`.
    pages: Vec<Vec<usize>>,
    /// The addresses of the start and the end of the room in each partition's last page.
    rooms: Vec<(usize, usize)>,
    slabs: Vec<Buffer>,
    unused_pages: Vec<usize>,
}

impl Partitions {
    pub fn new(width: usize, memory: &Memory) -> Self {
        let words = PAGE_WORDS.min(memory.staging_bytes() / 8 / GROUP_PARTITIONS);
        Self {
            width,
            page_words: (words / width).max(1) * width,
            pages: Vec::new(),
            rooms: Vec::new(),
            slabs: Vec::new(),
            unused_pages: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.slabs.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.slabs.iter().map(|slab| slab.as_slice::<u8>().len()).sum()
    }

    #[inline]
    pub fn add<'a, K: Keys>(
        &mut self,
        rows: impl Iterator<Item = (&'a [u64], u64)>,
        memory: &Memory,
    ) -> Result<()> {
        self.rooms.resize(GROUP_PARTITIONS, (0, 0));
        let width = self.width;
        for (row, hash) in rows {
            let partition = partition_of(hash);
            if self.rooms[partition].0 == self.rooms[partition].1 {
                self.turn_page(partition, memory)?;
            }
            let next = self.rooms[partition].0;
            self.rooms[partition].0 = next + width * 8;
            prefetch_at(next + width * 8 + PREFETCH_BYTES);
            // SAFETY: a page holds whole records, this one has room, and `self` owns its slab.
            let record =
                unsafe { std::slice::from_raw_parts_mut(with_exposed_provenance_mut(next), width) };
            copy_words(&mut record[..row.len()], row);
            if K::HAS_TEXT {
                record[row.len()] = hash;
            }
        }
        Ok(())
    }

    #[cold]
    fn turn_page(&mut self, partition: usize, memory: &Memory) -> Result<()> {
        let bytes = self.page_words * 8;
        let page = match self.unused_pages.pop() {
            Some(page) => page,
            None => {
                let words = (GROUP_PARTITIONS * PAGE_WORDS).min(memory.staging_bytes() / 8);
                let pages = (words / self.page_words).max(1);
                let slab = memory.allocate(pages * bytes, OPERATOR)?;
                let start = self.slabs.push_mut(slab).address() as usize;
                self.unused_pages.extend((1..pages).rev().map(|page| start + page * bytes));
                start
            }
        };
        self.pages.resize(GROUP_PARTITIONS, Vec::new());
        self.pages[partition].push(page);
        self.rooms[partition] = (page, page + bytes);
        Ok(())
    }

    /// The records of a partition, page by page.
    pub fn records(&self, partition: usize) -> impl Iterator<Item = &[u64]> {
        self.pages.get(partition).into_iter().flatten().map(move |page| {
            let (next, end) = self.rooms[partition];
            let is_last = end == page + self.page_words * 8;
            let words = if is_last { (next - page) / 8 } else { self.page_words };
            // SAFETY: the words lie in a slab that `self` owns, and only `add` writes there.
            unsafe { std::slice::from_raw_parts(with_exposed_provenance(*page), words) }
        })
    }
}
