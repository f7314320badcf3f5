//! The database file. `docs/file-format.md` describes its bytes.
//!
//! Nothing that the last commit refers to is ever overwritten. A stretch of the file is free
//! exactly when no [`Extent`] for it is alive, so a snapshot keeps its own bytes safe by holding
//! them, and no list of free space is stored.

mod codec;
mod commit;
mod definitions;
mod disk;
mod format1;
mod header;
mod lock;
mod place;
mod records;
mod saved;
mod space;

pub(crate) use codec::{Decoder, Encoder};
pub(crate) use commit::Committer;
pub(crate) use disk::{DatabaseFile, Device, Extent, FileId};
pub(crate) use format1::OldColumn;
pub use header::FORMAT_VERSION;
pub(crate) use place::{Origin, Place};
#[cfg(test)]
pub(crate) use records::{open_table, save_table};
pub(crate) use saved::{Kept, Pending, Record, Saved};

#[cfg(target_endian = "big")]
compile_error!("columns are scanned in place, and the file is little-endian");
