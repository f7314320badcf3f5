//! A statement's memory: buffers from the pool, and reservations for what it allocates elsewhere.

mod heap;
mod ledger;
mod pages;
mod parcel;
mod pool;
mod pressure;

use std::fs::File;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use fuselane_tuning::is_checking_memory;
use fuselane_types::{Error, ErrorKind, Result};

pub(crate) use self::heap::HeapOverflow;
pub use self::heap::{OverflowingHeap, Spillable};
use self::ledger::Refusal;
pub(crate) use self::ledger::{Account, Ledger};
use self::pages::{ALIGNMENT, HUGE_PAGE};
pub use self::pages::{Pages, large_vec, touched};
pub use self::parcel::Parcel;
pub(crate) use self::pool::Pool;
use crate::disk::{Disk, LastingFile};
use crate::share::Statement;

/// Readable bytes after every buffer, so that a vector load or store may overrun the last row.
const PADDING: usize = 128;
/// The length of a buffer is a multiple of its widest element.
const ELEMENT_BYTES: usize = 16;
/// The heap reuses smaller ones as well.
const LEAST_POOLED: usize = 16 << 10;
/// The pool keeps this much at most, and at most a quarter of the limit.
const MOST_IDLE: usize = 1 << 30;
const RESERVATION_STEP: usize = 16 << 10;

/// One statement's access to the database's memory. Taking some may wait for other statements.
#[derive(Clone)]
pub struct Memory {
    statement: Arc<Statement>,
    is_frugal: bool,
}

fn out_of_memory(operator: &str, reason: &str) -> Error {
    Error::new(ErrorKind::Limit, format!("out of memory in {operator}: {reason}"))
}

impl Memory {
    pub(crate) fn new(statement: &Arc<Statement>) -> Self {
        Self { statement: Arc::clone(statement), is_frugal: false }
    }

    /// A buffer with arbitrary contents. `operator` names the user in an error. As a last resort, a
    /// large one is a mapped temporary file.
    pub fn allocate(&self, bytes: usize, operator: &str) -> Result<Buffer> {
        Ok(self.obtain(bytes, operator)?.0)
    }

    pub fn zeroed(&self, bytes: usize, operator: &str) -> Result<Buffer> {
        let (mut buffer, reused) = self.obtain(bytes, operator)?;
        if reused {
            buffer.as_mut_slice::<u8>().fill(0);
        }
        Ok(buffer)
    }

    /// For a table. It is empty, and has no name.
    pub fn lasting_file(&self) -> Result<(File, LastingFile)> {
        LastingFile::new(self.disk()?)
    }

    /// The last resort, for whoever maps its own pages: `None` while there is room for so many more.
    pub fn overflow(&self, size: usize) -> Result<Option<Pages>> {
        self.belongs_in_file(size).then(|| self.pages_in_file(size)).transpose()
    }

    /// Zeros in a temporary file, which count against no memory limit.
    fn pages_in_file(&self, size: usize) -> Result<Pages> {
        let pages = self.disk()?.pages(size)?;
        self.statement.cancellation.progress().add_spilled(size);
        Ok(pages)
    }

    fn disk(&self) -> Result<&Disk> {
        self.statement.disk.as_ref().ok_or_else(|| Error::internal("the statement has no disk"))
    }

    /// The memory that earlier statements have left for reuse.
    pub fn idle_bytes(&self) -> usize {
        self.statement.common.pool.idle_bytes()
    }

    /// Runs `attempt`, and again whenever it has failed to make room for older statements. It must
    /// call [`forgo_restart`](Self::forgo_restart) before it does what cannot be done twice.
    pub fn restarting<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let Statement { common, account, cancellation, .. } = &*self.statement;
        loop {
            account.may_restart.store(true, Relaxed);
            let outcome = attempt();
            let may_restart = account.may_restart.swap(false, Relaxed)
                && outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Limit);
            if !(may_restart && common.ledger.rest_if_displaced(account, cancellation)?) {
                return outcome;
            }
        }
    }

    pub fn forgo_restart(&self) {
        self.statement.account.may_restart.store(false, Relaxed);
    }

    #[inline]
    fn charge(&self, bytes: usize, operator: &str) -> Result<()> {
        let Statement { common, account, cancellation, .. } = &*self.statement;
        let named = |limit: usize| {
            format!("the memory limit of {:.1} MiB", limit as f64 / f64::from(1 << 20))
        };
        let mut outcome = common.ledger.charge(account, bytes, cancellation);
        while matches!(outcome, Err(Refusal::OverLimit)) && account.parcels.evict_one()? {
            outcome = common.ledger.charge(account, bytes, cancellation);
        }
        outcome.map_err(|refusal| match refusal {
            Refusal::OverLimit => out_of_memory(
                operator,
                &format!("the query needs more than {}", named(self.statement.limit)),
            ),
            Refusal::Crowded(limit) => out_of_memory(
                operator,
                &format!("other statements hold the rest of {}", named(limit)),
            ),
            Refusal::Cancelled(error) => error,
        })
    }

    #[inline]
    fn release(&self, bytes: usize) {
        self.statement.common.ledger.release(&self.statement.account, bytes);
    }

    /// Also says whether the buffer has been used before.
    #[inline]
    fn obtain(&self, bytes: usize, operator: &str) -> Result<(Buffer, bool)> {
        if !self.belongs_in_file(size_class(bytes)) {
            return self.reuse_or_map(bytes, operator);
        }
        let pages = self.pages_in_file(bytes.saturating_add(PADDING + ELEMENT_BYTES))?;
        Ok((Buffer::new(pages, bytes, self), false))
    }

    fn reuse_or_map(&self, bytes: usize, operator: &str) -> Result<(Buffer, bool)> {
        let Statement { common, account, .. } = &*self.statement;
        let size = size_class(bytes);
        self.charge(size, operator)?;
        let idle = (size >= LEAST_POOLED).then(|| common.pool.take(size, account.room())).flatten();
        let reused = idle.is_some();
        let Some(pages) = idle.or_else(|| Pages::zeroed(size, size)) else {
            self.release(size);
            return Err(out_of_memory(operator, &format!("the system refused {size} bytes")));
        };
        Ok((Buffer::new(pages, bytes, self), reused))
    }
}

/// Four sizes for each doubling: little waste, and few enough that buffers find a second use.
fn size_class(bytes: usize) -> usize {
    let padded = bytes.min(1 << 60) + PADDING + ELEMENT_BYTES;
    if is_checking_memory() {
        return padded;
    }
    let step = (padded.next_power_of_two() / 8).max(ALIGNMENT);
    padded.next_multiple_of(if padded > HUGE_PAGE / 2 { step.max(HUGE_PAGE) } else { step })
}

/// Aligned, padded bytes from the pool.
pub struct Buffer {
    pages: ManuallyDrop<Pages>,
    len: usize,
    memory: Memory,
}

impl Buffer {
    fn new(pages: Pages, bytes: usize, memory: &Memory) -> Self {
        let len = bytes.next_multiple_of(ELEMENT_BYTES);
        assert!(len + PADDING <= pages.size());
        Self { pages: ManuallyDrop::new(pages), len, memory: memory.clone() }
    }

    #[inline]
    pub fn as_slice<T: Pod>(&self) -> &[T] {
        // SAFETY: `new` asserts that the pages hold `len` bytes, and pages are initialized.
        bytemuck::cast_slice(unsafe { std::slice::from_raw_parts(self.pages.start(), self.len) })
    }

    #[inline]
    pub fn as_mut_slice<T: Pod>(&mut self) -> &mut [T] {
        // SAFETY: `new` asserts that the pages hold `len` bytes, and `&mut self` is the
        // only way to them.
        let bytes = unsafe { std::slice::from_raw_parts_mut(self.pages.start(), self.len) };
        bytemuck::cast_slice_mut(bytes)
    }

    /// The address, for generated code.
    #[inline]
    pub fn address(&self) -> u64 {
        self.pages.start().expose_provenance() as u64
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: only `drop` takes the pages, and it runs once.
        let pages = unsafe { ManuallyDrop::take(&mut self.pages) };
        if pages.is_in_file() {
            return;
        }
        let (Statement { common, account, .. }, size) = (&*self.memory.statement, pages.size());
        if size >= LEAST_POOLED && !is_checking_memory() {
            common.pool.give(pages, MOST_IDLE.min(account.limit / 4));
        }
        self.memory.release(size);
    }
}

/// A part of the statement's memory that stands for bytes from elsewhere, such as the heap.
#[derive(Default)]
pub struct Reservation {
    memory: Option<Memory>,
    bytes: usize,
}

impl Reservation {
    /// Grows to at least `bytes`, in steps, so that threads rarely meet at the account.
    #[inline]
    pub fn cover(&mut self, bytes: usize, memory: &Memory, operator: &str) -> Result<()> {
        if bytes > self.bytes && !memory.is_heap_in_files(bytes)? {
            let wanted = bytes.next_multiple_of(bytes.min(RESERVATION_STEP).next_power_of_two());
            self.memory
                .get_or_insert_with(|| memory.clone())
                .charge(wanted - self.bytes, operator)?;
            self.bytes = wanted;
        }
        Ok(())
    }

    /// Grows by `bytes` if memory is plentiful, for a user that can as well do without.
    pub fn grow_if_spare(&mut self, bytes: usize, memory: &Memory) -> bool {
        let Statement { common, account, .. } =
            &*self.memory.get_or_insert_with(|| memory.clone()).statement;
        let has_grown = common.ledger.charge_if_spare(account, bytes);
        self.bytes += if has_grown { bytes } else { 0 };
        has_grown
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(memory) = &self.memory {
            memory.release(self.bytes);
        }
    }
}
