//! The last resort for what lives on the heap, such as the values of one group's median.
//!
//! A program that has [`Spillable`] as its global allocator lets a statement put its large
//! allocations in mapped temporary files, for as long as it holds an [`OverflowingHeap`]. In any other
//! program they count against the limit as usual.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use fuselane_types::{Error, Result};

use super::{Memory, Pages};
use crate::lock;
use crate::share::with_entered;

/// Making a file allocates too, and far less than this.
const LEAST_MAPPED: usize = 256 << 10;
/// A mapping starts on a page.
const MOST_ALIGNMENT: usize = 4096;
/// So few that the list of them is itself a small allocation.
const MOST_MAPPINGS: usize = 1000;

static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
static MAPPINGS: Mutex<Vec<Pages>> = Mutex::new(Vec::new());
/// How many there are, so that the lock is not needed while there is none.
static MAPPED: AtomicUsize = AtomicUsize::new(0);

/// A global allocator, with which one group's state can be larger than the memory limit. It leaves
/// all other allocations to the one that it wraps.
pub struct Spillable<A>(pub A);

/// A statement's part in this.
#[derive(Default)]
pub(crate) struct HeapOverflow {
    users: AtomicUsize,
    /// An allocator cannot fail, so the next reservation does.
    failure: Mutex<Option<Error>>,
}

pub struct OverflowingHeap(Memory);

impl Memory {
    pub fn overflow_heap(&self) -> OverflowingHeap {
        self.statement.heap.users.fetch_add(1, Relaxed);
        OverflowingHeap(self.clone())
    }

    /// Whether so many bytes on the heap are in files, and need no reservation.
    #[inline]
    pub(super) fn is_heap_in_files(&self, bytes: usize) -> Result<bool> {
        let HeapOverflow { users, failure } = &self.statement.heap;
        if bytes < LEAST_MAPPED || users.load(Relaxed) == 0 || !self.can_spill() {
            return Ok(false);
        }
        lock(failure).take().map_or(Ok(IS_INSTALLED.load(Relaxed)), Err)
    }
}

impl Drop for OverflowingHeap {
    fn drop(&mut self) {
        self.0.statement.heap.users.fetch_sub(1, Relaxed);
    }
}

/// Zeros in a file, if this thread's statement wants that.
#[inline]
fn map(layout: Layout) -> Option<*mut u8> {
    #[cold]
    fn map_large(size: usize) -> Option<*mut u8> {
        IS_INSTALLED.store(true, Relaxed);
        let memory = with_entered(|statement| {
            let overflows = statement.heap.users.load(Relaxed) > 0 && statement.disk.is_some();
            (overflows && MAPPED.load(Relaxed) < MOST_MAPPINGS).then(|| Memory::new(statement))
        })?;
        let note = |error| *lock(&memory.statement.heap.failure) = Some(error);
        memory.pages_in_file(size).map_err(note).ok().map(keep)
    }
    let is_large = layout.size() >= LEAST_MAPPED && layout.align() <= MOST_ALIGNMENT;
    is_large.then(|| map_large(layout.size()))?
}

fn keep(pages: Pages) -> *mut u8 {
    MAPPED.fetch_add(1, SeqCst);
    lock(&MAPPINGS).push_mut(pages).start()
}

/// Takes the mapping at this address out of the list, if there is one.
#[inline]
fn take_mapping(address: *mut u8, layout: Layout) -> Option<Pages> {
    #[cold]
    fn take(address: *mut u8) -> Option<Pages> {
        let mut mappings = lock(&MAPPINGS);
        let at = mappings.iter().position(|pages| pages.start() == address)?;
        MAPPED.fetch_sub(1, SeqCst);
        Some(mappings.swap_remove(at))
    }
    (layout.size() >= LEAST_MAPPED && MAPPED.load(SeqCst) > 0).then(|| take(address))?
}

// SAFETY: a mapping has the layout's size and alignment, and stays in `MAPPINGS` until its address is
// freed. Every other address is the wrapped allocator's, and goes back to it. Nothing here unwinds.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Spillable<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        map(layout).unwrap_or_else(|| unsafe { self.0.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        map(layout).unwrap_or_else(|| unsafe { self.0.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn dealloc(&self, address: *mut u8, layout: Layout) {
        if take_mapping(address, layout).is_none() {
            // SAFETY: it is no mapping, so the wrapped allocator has made it.
            unsafe { self.0.dealloc(address, layout) }
        }
    }

    #[inline]
    unsafe fn realloc(&self, address: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a valid size for this alignment, and `layout.size()` bytes at
        // `address`. The old mapping, if it is one, lasts until they have been copied.
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            let (old, new) = (take_mapping(address, layout), map(wanted));
            if old.is_none() && new.is_none() {
                return self.0.realloc(address, layout, size);
            }
            let new = new.unwrap_or_else(|| self.0.alloc(wanted));
            if new.is_null() {
                old.into_iter().for_each(|pages| _ = keep(pages));
                return new;
            }
            new.copy_from_nonoverlapping(address, size.min(layout.size()));
            if old.is_none() {
                self.0.dealloc(address, layout);
            }
            new
        }
    }
}
