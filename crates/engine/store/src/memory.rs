//! The memory of columns, and of the pieces that they are loaded from.

use std::sync::{Arc, Mutex};

use bytemuck::Pod;
use fuselane_resources::{Memory, Pages, Reservation, Share, lock, touched};
use fuselane_tuning::sizes::{LEAST_CHUNK_BYTES, LEAST_DECODED_BYTES, LIMIT_PER_CHUNK};
use fuselane_types::{Error, ErrorKind, Result};

/// The alignment of every array, and the readable bytes after it.
pub(crate) const VECTOR_BYTES: usize = 64;
const LARGEST_ARENA_CHUNK: usize = 32 << 20;
/// So much of a new column lies on the heap, which has pages that earlier statements have touched.
pub(crate) const MOST_HEAP_BYTES: usize = 16 << 20;
const LEAST_FILE_CHUNK: usize = 1 << 20;
const LIMIT_PER_HEAP: usize = 64;

/// What a load or a large change works on at a time.
pub(crate) fn chunk_bytes() -> usize {
    (Share::current().memory().limit() / LIMIT_PER_CHUNK.get()).max(LEAST_CHUNK_BYTES.get())
}

/// How much of the pieces of each of a load's columns lies on the heap, which keeps what is freed.
pub(crate) fn heap_bytes(columns: usize) -> usize {
    (Share::current().memory().limit() / LIMIT_PER_HEAP).min(4 * MOST_HEAP_BYTES) / columns.max(1)
}

/// What the decoded columns of files may take.
pub(crate) fn decoded_budget() -> usize {
    (Share::current().memory().limit() / 2).max(LEAST_DECODED_BYTES.get())
}

pub(crate) fn out_of_memory(bytes: usize) -> Error {
    Error::new(ErrorKind::Limit, format!("out of memory: no room for a column of {bytes} bytes"))
}

/// `capacity` zeros and their padding, of which the caller is about to fill `length`.
pub(crate) fn padded_pages(length: usize, capacity: usize) -> Result<Pages> {
    let size = capacity.saturating_add(VECTOR_BYTES);
    Pages::zeroed(size, length).ok_or_else(|| out_of_memory(capacity))
}

/// `length` zeros and their padding.
pub(crate) fn padded_heap(length: usize) -> Result<Pages> {
    Pages::on_heap(length + VECTOR_BYTES).ok_or_else(|| out_of_memory(length))
}

/// The bytes of padded pages that may hold values.
pub(crate) fn capacity(pages: &Pages) -> usize {
    pages.size() - VECTOR_BYTES
}

/// Hands out the pieces of one column that is being built. A chunk goes back to the system when
/// its last piece is dropped.
#[derive(Default)]
pub(crate) struct Arena {
    state: Mutex<ArenaState>,
    /// The statement that the pieces count against, and what its errors call them.
    payer: Option<(Memory, Arc<str>)>,
    /// So many of its first bytes lie on the heap.
    heap_bytes: usize,
}

#[derive(Default)]
struct ArenaState {
    chunk: Option<Arc<Chunk>>,
    used: usize,
    total: usize,
}

struct Chunk {
    pages: Pages,
    /// Covers only what has been handed out, since the rest is untouched.
    reservation: Mutex<Reservation>,
}

/// Bytes of an [`Arena`] that nothing else refers to.
pub(crate) struct Allotment {
    chunk: Arc<Chunk>,
    offset: usize,
    length: usize,
}

impl Arena {
    pub fn paid_by(memory: Memory, operator: Arc<str>, heap_bytes: usize) -> Self {
        Self { state: Mutex::default(), payer: Some((memory, operator)), heap_bytes }
    }

    /// The bytes that it has handed out since it was last restarted.
    pub fn total(&self) -> usize {
        lock(&self.state).total
    }

    /// Lets go of its last chunk, so that later pieces do not keep earlier ones in memory.
    pub fn restart(&self) {
        *lock(&self.state) = ArenaState::default();
    }

    /// The pages of a new chunk for `length` bytes, unless they go into the one that has room.
    fn next_pages(
        &self,
        open: Option<&Chunk>,
        total: usize,
        length: usize,
    ) -> Result<Option<Pages>> {
        // A thread that is far ahead of the others cannot have its pieces merged yet.
        if let Some((memory, _)) = &self.payer
            && !open.is_some_and(|chunk| chunk.pages.is_in_file())
            && let Some(pages) = memory.overflow(length.max(LEAST_FILE_CHUNK) + VECTOR_BYTES)?
        {
            return Ok(Some(pages));
        }
        match open {
            Some(_) => Ok(None),
            None if total + length <= self.heap_bytes => padded_heap(length).map(Some),
            // Pieces are read once, in order, so huge pages gain nothing. In a virtual machine,
            // which gives its free huge pages back to the host, they are slow to get.
            None => padded_pages(0, total.min(LARGEST_ARENA_CHUNK).max(length)).map(Some),
        }
    }

    /// `length` zeros.
    pub fn allot(&self, length: usize) -> Result<Allotment> {
        let padded = length.next_multiple_of(VECTOR_BYTES);
        let mut state = lock(&self.state);
        let open = state.chunk.clone().filter(|it| capacity(&it.pages) - state.used >= padded);
        let chunk = match (self.next_pages(open.as_deref(), state.total, padded)?, open) {
            (Some(pages), _) => {
                state.used = 0;
                Arc::clone(
                    state.chunk.insert(Arc::new(Chunk { pages, reservation: Mutex::default() })),
                )
            }
            (None, open) => open.ok_or_else(|| out_of_memory(padded))?,
        };
        let offset = state.used;
        if let Some((memory, operator)) = self.payer.as_ref().filter(|_| !chunk.pages.is_in_file())
        {
            lock(&chunk.reservation).cover(offset + padded, memory, operator)?;
        }
        state.used += padded;
        state.total += padded;
        let is_mapped = state.total > self.heap_bytes;
        drop(state);
        let mut allotment = Allotment { chunk, offset, length };
        if is_mapped {
            touched(allotment.values_mut::<u8>());
        }
        Ok(allotment)
    }

    pub fn copy<T: Pod>(&self, values: &[T]) -> Result<Allotment> {
        let mut allotment = self.allot(size_of_val(values))?;
        allotment.values_mut().copy_from_slice(values);
        Ok(allotment)
    }
}

impl Allotment {
    fn start(&self) -> *mut u8 {
        self.chunk.pages.start().wrapping_add(self.offset)
    }

    pub fn values<T: Pod>(&self) -> &[T] {
        // SAFETY: `allot` checked that the range fits the chunk, and moved `used` past it.
        bytemuck::cast_slice(unsafe { std::slice::from_raw_parts(self.start(), self.length) })
    }

    pub fn values_mut<T: Pod>(&mut self) -> &mut [T] {
        // SAFETY: `allot` checked that the range fits the chunk, and moved `used` past it, so only
        // this allotment has it.
        bytemuck::cast_slice_mut(unsafe {
            std::slice::from_raw_parts_mut(self.start(), self.length)
        })
    }
}
