//! What a catalog holds, as plain data. The binder makes the definitions, and the store keeps them.
//! Defaults, checks, views and macros are SQL text, which only the binder reads.

mod index;
mod name;
mod object;
mod sequence;
mod table;

pub use index::{BitmapEncoding, IndexDefinition, IndexMethod};
pub use name::{CatalogName, DEFAULT_SCHEMA, fold_name};
pub use object::{Definition, Object, ObjectKind, ViewDefinition};
pub use sequence::{Position, SequenceDefinition, SequenceOwner};
pub use table::{
    CheckDefinition, ColumnDefinition, Deferral, ForeignKey, Generation, KeyDefinition, OnChange,
    TableDefinition,
};
