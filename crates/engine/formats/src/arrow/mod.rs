//! Arrow data of any type, in memory and in IPC files.

mod categories;
pub mod ipc;
pub mod memory;
pub(crate) mod nested;
pub mod normalise;
