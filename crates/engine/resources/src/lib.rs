//! The threads and the memory that the statements of one database share.
//!
//! A database has one [`Resources`], and each statement gets a [`Share`] of it. Operators are handed
//! their share. The store and the file readers find it on the thread, through [`parallel`], because
//! any step of a statement may be the first to need a column or a file.
//!
//! `threads` says who gets a core, `memory` who gets a byte, and `disk` holds what does not fit.
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod disk;
mod memory;
pub mod parallel;
mod share;
mod threads;

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

pub use disk::{LastingFile, TempFolder};
pub use memory::{
    Buffer, Memory, OverflowingHeap, Pages, Parcel, Reservation, Spillable, large_vec, touched,
};
pub use share::{Limits, Resources, Share, blocking, uninterrupted};
pub use threads::{Spreading, Tasks};

/// How many threads this process can run at once.
pub fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Locks a mutex whose data is valid between any two statements, whoever panicked.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
