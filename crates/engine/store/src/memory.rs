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

/// What a load or a large change works on at a time.
pub(crate) fn chunk_bytes() -> usize {
    (Share::current().memory().limit() / LIMIT_PER_CHUNK.get()).max(LEAST_CHUNK_BYTES.get())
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
    pub fn paid_by(memory: Memory, operator: Arc<str>) -> Self {
        Self { state: Mutex::default(), payer: Some((memory, operator)) }
    }

    /// The bytes that it has handed out since it was last restarted.
    pub fn total(&self) -> usize {
        lock(&self.state).total
    }

    /// Lets go of its last chunk, so that later pieces do not keep earlier ones in memory.
    pub fn restart(&self) {
        *lock(&self.state) = ArenaState::default();
    }

    /// `length` zeros.
    pub fn allot(&self, length: usize) -> Result<Allotment> {
        let padded = length.next_multiple_of(VECTOR_BYTES);
        let mut state = lock(&self.state);
        let chunk = match &state.chunk {
            Some(chunk) if capacity(&chunk.pages) - state.used >= padded => Arc::clone(chunk),
            _ => {
                // Pieces are read once, in order, so huge pages gain nothing. In a virtual machine,
                // which gives its free huge pages back to the host, they are slow to get.
                let pages = match state.total + padded <= MOST_HEAP_BYTES {
                    true => padded_heap(padded)?,
                    false => padded_pages(0, state.total.min(LARGEST_ARENA_CHUNK).max(padded))?,
                };
                state.used = 0;
                Arc::clone(
                    state.chunk.insert(Arc::new(Chunk { pages, reservation: Mutex::default() })),
                )
            }
        };
        let offset = state.used;
        if let Some((memory, operator)) = &self.payer {
            lock(&chunk.reservation).cover(offset + padded, memory, operator)?;
        }
        state.used += padded;
        state.total += padded;
        let is_mapped = state.total > MOST_HEAP_BYTES;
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
