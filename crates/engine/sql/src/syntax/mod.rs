//! Text to syntax trees.
//!
//! The `lexer` cuts the text into tokens, and knows no keyword. The `parser` descends through one
//! statement's tokens without ever going back, so its time is linear, and builds the `tree`. It
//! refuses by name the syntax that Fuselane knows of and does not support.
//!
//! New syntax takes a node in `tree`, a rule in the file of `parser` that has the same subject, and
//! an arm in the binder. A rule asks for keywords and symbols by their text, as in
//! `self.eat("GROUP BY")`, and `parser/words.rs` lists the few words that cannot be names.

mod inline_rows;
mod lexer;
mod parser;
pub(crate) mod place;
pub(crate) mod tree;
mod verb;

use std::sync::Arc;
use std::{fmt, mem};

use fuselane_types::{Allowance, Error, Result, Span, stack};

use crate::Statement;
pub use inline_rows::{ends_rows, reads_stdin};
use lexer::{Kind, Lexer};
use parser::{Parser, Position};
use tree::{Command, Expr, Macro, Query, TypeName};
pub use verb::Verb;

/// One statement's syntax tree. Cloning is cheap.
#[derive(Clone)]
pub struct ParsedStatement(pub(crate) Arc<Tree>);

pub(crate) struct Tree {
    pub command: Command,
    /// The first word.
    pub span: Span,
    pub parameter_count: usize,
    /// The types that `PREPARE` declared for the first parameters.
    pub parameter_types: Vec<TypeName>,
    /// Empty unless the parameters are written `$name`.
    pub parameter_names: Vec<String>,
    /// Whether its tables need their hidden column `rowid`.
    pub names_row_ids: bool,
    /// Such as `CREATE TABLE`.
    pub name: String,
    pub names_strict_isolation: bool,
    pub token_count: usize,
    /// Roughly the memory that the tree takes.
    pub bytes: usize,
    /// The most expressions, queries and tables that lie inside one another.
    height: usize,
}

impl ParsedStatement {
    /// For a `COPY` that needs a stream of the program's, whether it reads that.
    pub fn copies_in(&self) -> Option<bool> {
        match &self.0.command {
            Command::CopyFrom { file, .. } if file.path.is_none() && file.rows.is_none() => {
                Some(true)
            }
            Command::CopyTo { file, .. } if file.path.is_none() => Some(false),
            _ => None,
        }
    }

    /// How many values [`crate::bind`] needs.
    pub fn parameter_count(&self) -> usize {
        self.0.parameter_count
    }

    /// The names of parameters that are written `$name`, in lower case and in their order.
    pub fn parameter_names(&self) -> &[String] {
        &self.0.parameter_names
    }

    /// Puts values in the order of the parameters that they name.
    pub fn in_order<T>(&self, named: Vec<(String, T)>) -> Result<Vec<T>> {
        let names = self.parameter_names();
        let mut values: Vec<_> = names.iter().map(|_| None).collect();
        for (name, value) in named {
            let position = names.iter().position(|own| *own == name.to_lowercase());
            let unknown = || Error::binding(format!("the statement has no parameter ${name}"));
            values[position.ok_or_else(unknown)?] = Some(value);
        }
        let missing = |name| Error::binding(format!("parameter ${name} has no value"));
        values
            .into_iter()
            .zip(names)
            .map(|(value, name)| value.ok_or_else(|| missing(name)))
            .collect()
    }
}

impl fmt::Debug for ParsedStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParsedStatement").field("span", &self.0.span).finish_non_exhaustive()
    }
}

impl Drop for Tree {
    /// A prepared statement may be dropped on any thread, and dropping a tree recurses.
    fn drop(&mut self) {
        const STACK_BYTES_PER_LEVEL: usize = 2 << 10;
        let command = mem::replace(&mut self.command, Command::Ready(Statement::Nothing));
        let needed = (self.height + 8) * STACK_BYTES_PER_LEVEL;
        stack::grow_if_short(needed, 2 * needed, || drop(command));
    }
}

/// Parses any number of statements, with no limit on memory.
pub fn parse(sql: &str) -> Result<Vec<ParsedStatement>> {
    parse_within(sql, &Allowance::default())
}

/// Parses any number of statements.
pub fn parse_within(sql: &str, allowance: &Allowance) -> Result<Vec<ParsedStatement>> {
    Parser::run(sql, allowance, |parser| {
        let mut statements = Vec::new();
        while parser.start_statement()? {
            statements.push(ParsedStatement(Arc::new(parser.whole(Parser::statement)?)));
        }
        Ok(statements)
    })
}

/// Parses the stored text of a view.
pub(crate) fn parse_query(sql: &str, allowance: &Allowance) -> Result<Query> {
    Parser::run(sql, allowance, |parser| {
        parser.start_statement()?;
        let query = parser.whole(Parser::query)?;
        match parser.start_statement()? {
            true => Err(Error::binding("the text has more than one query")),
            false => Ok(query),
        }
    })
}

/// Parses the stored text of a macro.
pub(crate) fn parse_macro(sql: &str, allowance: &Allowance) -> Result<Vec<Macro>> {
    Parser::run(sql, allowance, |parser| {
        parser.start_statement()?;
        parser.whole(Parser::macro_forms)
    })
}

/// Parses the stored text of a default or a check.
pub(crate) fn parse_expression(sql: &str, allowance: &Allowance) -> Result<Expr> {
    Parser::run(sql, allowance, |parser| {
        parser.start_statement()?;
        parser.whole(Parser::expression)
    })
}

/// Parses a name that a text spells, as the argument of `nextval` does.
pub(crate) fn parse_qualified_name(text: &str) -> Result<tree::QualifiedName> {
    Parser::run(text, &Allowance::default(), |parser| {
        parser.start_statement()?;
        parser.whole(Parser::qualified_name)
    })
}

/// Parses the text of a domain as the definition of a column.
pub(crate) fn parse_domain(
    sql: &str,
    column: &str,
    allowance: &Allowance,
) -> Result<Vec<tree::TableElement>> {
    let quoted = format!("\"{}\"", column.replace('"', "\"\""));
    let (mut text, mut copied) = (format!("{quoted} "), 0);
    for (_, range) in
        Lexer::new(sql).filter(|(_, range)| sql[range.clone()].eq_ignore_ascii_case("value"))
    {
        text.extend([&sql[copied..range.start], &quoted]);
        copied = range.end;
    }
    Parser::run(&(text + &sql[copied..]), allowance, |parser| {
        parser.start_statement()?;
        parser.whole(Parser::table_element)
    })
}

/// Whether a word or a quoted name in `sql` is `name`.
pub(crate) fn mentions(sql: &str, name: &str) -> bool {
    Lexer::new(sql)
        .any(|(_, range)| sql[range].trim_matches('"').to_lowercase() == name.to_lowercase())
}

/// Parses the value of the setting `search_path`.
pub fn parse_search_path(text: &str) -> Result<Vec<crate::SchemaName>> {
    Parser::run(text, &Allowance::default(), |parser| match parser.start_statement()? {
        true => parser.whole(Parser::schema_names),
        false => Ok(Vec::new()),
    })
}

/// The length in bytes of the first complete statement, with its `;`.
///
/// A `;` inside a string, a quoted name or a comment ends nothing.
pub fn statement_end(text: &str) -> Option<usize> {
    Lexer::new(text).find(|(kind, _)| *kind == Kind::Semicolon).map(|(_, range)| range.end)
}

/// Rewrites the text of a check so that the names at `places` read `new_name`.
pub(crate) fn rename_column(sql: &str, places: &[Span], new_name: &str) -> String {
    let (mut renamed, mut copied, mut position) = (String::new(), 0, Position::START);
    for (_, range) in Lexer::new(sql) {
        position.advance(sql, range.start);
        if places.iter().any(|place| (place.line, place.column) == (position.line, position.column))
        {
            renamed += &sql[copied..range.start];
            renamed += &format!("\"{}\"", new_name.replace('"', "\"\""));
            copied = range.end;
        }
    }
    renamed + &sql[copied..]
}
