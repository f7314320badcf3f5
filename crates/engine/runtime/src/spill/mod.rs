//! Rows beyond memory: the one mechanism that all operators use.
//!
//! # Phases
//! 1. Each thread collects rows in a [`Spool`]. Until memory is short, that is a plain relation.
//! 2. From then on the spool packs its rows into *pieces*, and parks them with the memory manager.
//!    With a [`Division`], each piece has the rows of one *bucket*: a part of the hashes of a key,
//!    or a range of keys.
//! 3. When the input has ended, buckets that are too large for one thread's memory are divided
//!    again, and small neighbours are joined.
//! 4. The operator's result is a list of [`Portion`]s. The pipeline that reads one loads its bucket,
//!    and runs the operator's usual code on it, so results never go to the disk.

mod bucket;
mod division;
mod packing;
mod pieces;
mod rows;
mod spool;

pub use bucket::Bucket;
pub use division::Division;
pub(crate) use division::{Collected, Share};
pub use rows::{Portion, Rows};
pub use spool::{Spool, Spooled};
