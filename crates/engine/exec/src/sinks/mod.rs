//! Where the rows of a pipeline go: a table, groups, a sort, or the caller.

pub mod batch;
pub mod collector;
pub mod combine;
pub mod meter;
pub mod output;
