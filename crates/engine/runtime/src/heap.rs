//! The memory of strings that a query has made, and who keeps it alive.

use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_types::Result;
use rustc_hash::FxHashSet;

use crate::{Buffer, Memory, Text};

/// A page is a quarter of those before it, within these bounds, so that little of a heap is unused.
const LEAST_PAGE_BYTES: usize = 4000;
const MOST_PAGE_BYTES: usize = 1_024_000;

/// Keeps the strings of some heaps alive. A heap is freed with the last of these.
#[derive(Clone, Default)]
pub struct Heaps(Vec<Arc<dyn Send + Sync>>);

impl Heaps {
    pub(crate) fn of(strings: Buffer) -> Self {
        Self(vec![Arc::new(strings)])
    }

    pub fn add(&mut self, other: &Self) {
        for owner in &other.0 {
            if !self.0.iter().any(|known| Arc::ptr_eq(known, owner)) {
                self.0.push(owner.clone());
            }
        }
    }

    /// All parts as one, which is cheap to hand on to many blocks.
    pub fn bundle(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut seen = FxHashSet::default();
        let owners = parts.into_iter().flat_map(|part| part.0);
        let owners: Vec<_> =
            owners.filter(|owner| seen.insert(Arc::as_ptr(owner).addr())).collect();
        Self(if owners.len() > 1 { vec![Arc::new(owners)] } else { owners })
    }
}

/// Takes copies of strings, which never move.
pub struct TextHeap {
    memory: Memory,
    pages: Option<Arc<Mutex<Vec<Buffer>>>>,
    /// Of the pages that this heap has added.
    bytes: usize,
    /// The address and the length of the rest of the last page that this heap has added.
    next: usize,
    room: usize,
}

impl TextHeap {
    pub fn new(memory: &Memory) -> Self {
        Self { memory: memory.clone(), pages: None, bytes: 0, next: 0, room: 0 }
    }

    /// Keeps the strings so far alive.
    pub fn share(&self) -> Heaps {
        Heaps(self.pages.iter().map(|pages| pages.clone() as _).collect())
    }

    /// A heap that has the strings of this one, and puts its own on new pages.
    pub(crate) fn fork(&self) -> Self {
        Self { pages: self.pages.clone(), ..Self::new(&self.memory) }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Lets go of the strings so far.
    pub(crate) fn clear(&mut self) {
        (self.pages, self.bytes, self.room) = (None, 0, 0);
    }

    /// The copy lives until this heap, and whatever shares it, are gone.
    #[inline]
    pub fn copy(&mut self, bytes: &[u8]) -> Result<Text> {
        if bytes.is_empty() {
            return Ok(Text(0));
        }
        let text = self.place(bytes)?;
        self.word_for(text, bytes.len())
    }

    /// A string whose bytes stay where they are. Only the header of a long one is in this heap.
    #[inline]
    pub(crate) fn refer_to(&mut self, bytes: &[u8]) -> Result<Text> {
        self.word_for(bytes.as_ptr(), bytes.len())
    }

    #[inline]
    fn word_for(&mut self, text: *const u8, length: usize) -> Result<Text> {
        if length < Text::LONG {
            return Ok(Text::pack(text, length));
        }
        let header = [text.expose_provenance(), length];
        Ok(Text::pack(self.place(bytemuck::cast_slice(&header))?, Text::LONG))
    }

    #[inline]
    fn place(&mut self, bytes: &[u8]) -> Result<*const u8> {
        if self.room < bytes.len() {
            self.add_page(bytes.len())?;
        }
        let target = std::ptr::with_exposed_provenance_mut::<u8>(self.next);
        // SAFETY: `room` was just checked. It counts unused bytes of a page that `pages` holds, and
        // that only this heap has the address of.
        unsafe { target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        (self.next, self.room) = (self.next + bytes.len(), self.room - bytes.len());
        Ok(target)
    }

    #[cold]
    fn add_page(&mut self, least: usize) -> Result<()> {
        let size = (self.bytes / 4).clamp(LEAST_PAGE_BYTES, MOST_PAGE_BYTES).max(least);
        let page = self.memory.allocate(size, "copying strings")?;
        (self.next, self.room) = (page.address() as usize, size);
        self.bytes += size;
        let pages = self.pages.get_or_insert_default();
        lock(pages).push(page);
        Ok(())
    }
}
