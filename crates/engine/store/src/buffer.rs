//! Immutable arrays that share their bytes with longer and shorter versions of themselves.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use bytemuck::Pod;
use fuselane_resources::{Pages, lock};
use fuselane_types::Result;

use crate::memory::{MOST_HEAP_BYTES, capacity, padded_heap, padded_pages};

struct Shared {
    memory: Pages,
    /// How many live buffers have each length. Bytes below the greatest never change.
    lengths: Mutex<BTreeMap<usize, usize>>,
}

/// A prefix of some shared memory.
pub(crate) struct Buffer {
    shared: Arc<Shared>,
    length: usize,
}

/// An array that is being filled.
pub(crate) struct BufferMut {
    memory: Pages,
    length: usize,
}

/// A capacity that makes a series of appends cost amortized constant time.
fn with_room(length: usize) -> usize {
    length.saturating_add(length / 2)
}

impl BufferMut {
    pub fn zeroed(length: usize) -> Result<Self> {
        Ok(Self { memory: padded_pages(length, with_room(length))?, length })
    }

    /// For a new column in memory. A short one lies on the heap, whose pages are often in use already.
    /// Room to grow is not free there, so it gets less.
    pub fn for_memory(length: usize) -> Result<Self> {
        if length > MOST_HEAP_BYTES {
            return Self::zeroed(length);
        }
        Ok(Self { memory: padded_heap(length + length / 8)?, length })
    }

    /// For a column on its way to a file. Small pages reuse those that its pieces give up, where huge
    /// ones would have to be fresh.
    pub fn on_small_pages(length: usize) -> Result<Self> {
        Ok(Self { memory: padded_pages(0, with_room(length))?, length })
    }

    pub fn values_mut<T: Pod>(&mut self) -> &mut [T] {
        // SAFETY: each constructor allocates at least `length` bytes, which only `freeze` shares.
        let bytes = unsafe { std::slice::from_raw_parts_mut(self.memory.start(), self.length) };
        bytemuck::cast_slice_mut(bytes)
    }

    pub fn freeze(self) -> Buffer {
        let Self { memory, length } = self;
        let lengths = Mutex::new(BTreeMap::from([(length, 1)]));
        let shared = Arc::new(Shared { memory, lengths });
        Buffer { shared, length }
    }
}

impl Buffer {
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: `freeze` or `extended` checked this length against the memory and entered it in
        // `lengths`, and `extended` writes only beyond the greatest entry.
        unsafe { std::slice::from_raw_parts(self.shared.memory.start(), self.length) }
    }

    /// This buffer followed by `more`. It shares the memory if there is room and no longer buffer
    /// is alive, so the place of a rolled-back append is used again once nobody can see it.
    pub fn extended<T: Pod>(&self, more: &[T]) -> Result<Self> {
        let more: &[u8] = bytemuck::cast_slice(more);
        let length = self.length + more.len();
        let mut lengths = lock(&self.shared.lengths);
        let is_longest = lengths.last_key_value().is_some_and(|(&last, _)| last == self.length);
        if more.is_empty() || (is_longest && length <= capacity(&self.shared.memory)) {
            // SAFETY: the condition keeps the bytes within the capacity, `is_longest` says that no
            // live buffer covers them, and the lock on `lengths` keeps other writers out.
            unsafe {
                let end = self.shared.memory.start().add(self.length);
                end.copy_from_nonoverlapping(more.as_ptr(), more.len());
            }
            *lengths.entry(length).or_default() += 1;
            return Ok(Self { shared: Arc::clone(&self.shared), length });
        }
        drop(lengths);
        let mut copy = BufferMut::zeroed(length)?;
        let (old, new) = copy.values_mut().split_at_mut(self.length);
        old.copy_from_slice(self.bytes());
        new.copy_from_slice(more);
        Ok(copy.freeze())
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut lengths = lock(&self.shared.lengths);
        match lengths.get_mut(&self.length) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(lengths.remove(&self.length)),
        }
    }
}
