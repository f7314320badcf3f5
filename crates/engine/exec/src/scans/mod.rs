//! Where the rows of a pipeline come from, and which of them need not be read.

pub mod arrow;
pub mod firsts;
pub mod morsels;
pub mod readers;
pub mod scout;
pub mod skip;
