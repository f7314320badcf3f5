//! The database file. `docs/file-format.md` describes its bytes.
//!
//! Nothing that the last commit refers to is ever overwritten. A stretch of the file is free
//! exactly when no [`Extent`] for it is alive, so a snapshot keeps its own bytes safe by holding
//! them, and no list of free space is stored.

mod array;
mod codec;
mod column;
mod commit;
mod definitions;
mod disk;
mod header;
mod lock;
mod records;
mod saved;
mod space;
#[cfg(test)]
mod tests;
mod verify;

pub(crate) use array::Segment;
pub(crate) use codec::{Decoder, Encoder};
pub(crate) use column::FileColumn;
pub(crate) use commit::Committer;
pub(crate) use disk::{DatabaseFile, Extent, FileId};
pub use header::FORMAT_VERSION;
pub(crate) use saved::{Pending, Record, Saved};

#[cfg(target_endian = "big")]
compile_error!("columns are scanned in place, and the file is little-endian");
