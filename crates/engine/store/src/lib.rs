//! Narrow columns with their statistics, the catalog, and the database file.
//!
//! Internal to Fuselane: nothing here is a stable interface.
//!
//! Everything that a reader holds is immutable. A [`TableBuilder`] makes a [`StoredTable`], each
//! change gives a new table that shares what it can with the old one, and a [`Transaction`] puts
//! tables into the next [`Catalog`] of a [`Database`].
//!
//! Generated code reads columns in place. Every array is contiguous, has one encoding, starts on
//! a 64-byte boundary, and is followed by 64 readable bytes whose contents mean nothing.

mod buffer;
mod catalog;
mod change;
mod codes;
mod column;
mod database;
mod file;
mod hash;
mod index;
mod load;
mod memory;
mod parallel;
mod sort;
mod statistics;
mod strings;
mod table;

pub use catalog::Catalog;
pub use change::{ChangeOptions, CollationKey};
pub use codes::Codes;
pub use column::{ColumnData, StoredColumn};
pub use database::{Database, Transaction};
pub use file::FORMAT_VERSION;
pub use index::{Found, Index, Search, ValueRange};
pub use load::TableBuilder;
pub use strings::Strings;
pub use table::{StoredTable, TableId};

/// Long passes over a column take so many rows at a time, which stay in the cache.
pub const BLOCK_ROWS: usize = 8192;

/// The most rows in a table, so that a row id fits a signed 32-bit gather.
pub const MAX_ROWS: usize = i32::MAX as usize;

/// Names a row of a table, until the next commit.
pub type RowId = u64;
