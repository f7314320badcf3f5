//! SQL text to a typed relational plan: [`parse`], then [`bind`] against a [`Catalog`].
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod catalog;
mod parse;
mod split;
mod statement;

use fuselane_types::{DataType, Error, Result, Value};

pub use catalog::*;
pub use parse::{ParsedStatement, parse};
pub use split::statement_end;
pub use statement::*;

/// The stack that [`parse`] and [`bind`] need for the deepest statement that they accept.
pub const STACK_BYTES: usize = 256 << 20;

/// Resolves names and types. The values of `parameters` become constants of the plan.
pub fn bind(
    statement: &ParsedStatement,
    _catalog: &dyn Catalog,
    _parameters: &[(Value, DataType)],
) -> Result<Statement> {
    Err(Error::unsupported(format!("this statement is not supported: {}", statement.tree)))
}
