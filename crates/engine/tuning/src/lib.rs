//! The sizes at which the engine changes its method, and the list of its fast paths.
//!
//! Most fast paths start at thousands of rows, where no quick test reaches them. So a test can scale
//! every threshold down, count each fast path as it is taken, and switch paths off to get a plain
//! plan to compare with. All of that holds for the whole process, so such a test has a binary of
//! its own. Nothing else changes these settings, and no result depends on them.
//!
//! A new optimization gets a [`FastPath`], and any size that it starts at goes into [`sizes`].
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

pub mod disk;
mod fast_path;
pub mod sizes;
pub mod spilling;

pub use fast_path::FastPath;

/// Whether `FUSELANE_CHECK_MEMORY` is set, as `.ci/memcheck` does. Memory is then never reused and not
/// rounded up, so that a checker sees each allocation and its end.
pub fn is_checking_memory() -> bool {
    static IS_SET: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    *IS_SET.get_or_init(|| std::env::var_os("FUSELANE_CHECK_MEMORY").is_some())
}
