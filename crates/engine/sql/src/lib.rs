//! SQL text to a typed relational plan: [`parse`], then [`bind`] against a [`Catalog`].
//!
//! `syntax` turns text into trees. `bind` resolves names and types, and lowers SQL's many forms onto
//! the few operators of the plan. `limits` has the bounds that both keep to.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod address;
mod bind;
mod catalog;
mod edit;
mod effects;
mod limits;
mod statement;
mod syntax;

pub use address::*;
pub use bind::{
    Description, Typing, bind, broken_references, convert_rows, describe, describe_as, find_table,
    follow_reference, holds, uses_of,
};
pub use catalog::*;
pub use edit::*;
pub use effects::Effects;
pub use limits::STACK_BYTES;
pub use statement::*;
pub use syntax::tree::IfExists;
pub use syntax::{
    ParsedStatement, Verb, ends_rows, parse, parse_search_path, parse_within, reads_stdin,
    statement_end,
};
