//! Text to syntax trees.

use std::sync::Arc;

use fuselane_types::{Error, ErrorKind, Result};
use sqlparser::{ast, dialect::GenericDialect, parser::Parser};

/// One statement's syntax tree. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct ParsedStatement {
    pub(crate) tree: Arc<ast::Statement>,
    parameter_count: usize,
}

impl ParsedStatement {
    /// How many values [`crate::bind`] needs.
    pub fn parameter_count(&self) -> usize {
        self.parameter_count
    }
}

/// Parses any number of statements.
pub fn parse(sql: &str) -> Result<Vec<ParsedStatement>> {
    let trees = Parser::parse_sql(&GenericDialect, sql)
        .map_err(|error| Error::new(ErrorKind::Syntax, error.to_string()))?;
    let parsed = |tree| ParsedStatement { tree: Arc::new(tree), parameter_count: 0 };
    Ok(trees.into_iter().map(parsed).collect())
}
