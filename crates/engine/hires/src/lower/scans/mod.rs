//! Lowers the reading of sources, and the masks that a source can apply itself.

pub mod columns;
pub mod fetching;
pub mod firsts;
pub mod prefilter;
pub mod simple_masks;
