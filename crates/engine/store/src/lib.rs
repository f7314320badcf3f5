//! Narrow columns with their statistics, the catalog, and the database file.
//!
//! Internal to Fuselane: nothing here is a stable interface.
//!
//! Everything that a reader holds is immutable. A [`TableBuilder`] makes a [`StoredTable`], each
//! change gives a new table that shares what it can with the old one, and a [`Transaction`] puts
//! tables into the next [`Catalog`] of a [`Database`].
//!
//! A table is a few large [`Partition`]s. Each has a [`Column`] for every field, which says how the
//! values are stored, and opens to a [`StoredColumn`], which has them. Generated code reads that in
//! place. Every array is contiguous, has one encoding, starts on a 64-byte boundary, and is followed
//! by 64 readable bytes whose contents mean nothing.

mod array;
mod buffer;
mod catalog;
mod change;
mod codes;
mod column;
mod database;
mod file;
mod hash;
mod index;
mod key_codes;
mod load;
mod memory;
mod parallel;
mod partition;
mod scratch;
mod sort;
mod statistics;
mod storage;
mod stream;
mod strings;
mod table;
#[cfg(test)]
mod tests;

pub use catalog::Catalog;
pub use change::{ChangeOptions, CollationKey};
pub use codes::Codes;
pub use column::{Column, ColumnData, Shape, StoredColumn};
pub use database::{Database, Transaction};
pub use file::FORMAT_VERSION;
pub use index::{Found, Index, Search, ValueRange};
pub use key_codes::KeyCodes;
pub use load::{Overflow, TableBuilder};
pub use partition::{DELETED, Partition};
pub use stream::Streamed;
pub use strings::Strings;
pub use table::{StoredTable, TableId};

/// Long passes over a column take so many rows at a time, which stay in the cache.
pub const BLOCK_ROWS: usize = 8192;

/// The most rows in a partition, so that a row's number fits a signed 32-bit gather.
pub const MAX_ROWS: usize = i32::MAX as usize;

/// Names a row of a table, until the next commit.
pub type RowId = u64;
