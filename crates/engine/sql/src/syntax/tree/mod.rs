//! The syntax tree. It holds only what Fuselane supports, with one node for each meaning: brackets
//! and other spellings of the same thing are gone. Chains of `AND`, `OR`, joins and set operations
//! are flat lists, so a tree's height has a low limit whatever its length.

mod change;
mod command;
mod definition;
mod expr;
mod query;

use std::fmt;

use fuselane_types::Span;

pub use self::change::*;
pub use self::command::*;
pub use self::definition::*;
pub use self::expr::*;
pub use self::query::*;
use super::place::{Located, Place};

#[derive(Clone, PartialEq)]
pub struct Name {
    pub value: String,
    pub quotes: Quotes,
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quotes {
    None,
    Double,
    /// In `FROM`, these make the name a path.
    Single,
}

/// Names joined by dots, such as `schema.table` or `table.column`.
#[derive(Clone, PartialEq)]
pub struct QualifiedName {
    /// Never empty.
    pub parts: Vec<Name>,
}

impl Name {
    pub fn new(value: impl Into<String>, place: Place) -> Self {
        Self { value: value.into(), quotes: Quotes::None, place }
    }
}

impl QualifiedName {
    /// The last part.
    pub fn own(&self) -> &Name {
        &self.parts[self.parts.len() - 1]
    }

    /// The name, if it has no qualifier.
    pub fn as_plain(&self) -> Option<&Name> {
        self.parts.first().filter(|_| self.parts.len() == 1)
    }
}

impl From<Name> for QualifiedName {
    fn from(name: Name) -> Self {
        Self { parts: vec![name] }
    }
}

impl fmt::Display for QualifiedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = self.parts.iter().map(|part| part.value.as_str()).collect();
        f.write_str(&parts.join("."))
    }
}

impl Located for QualifiedName {
    fn span(&self) -> Span {
        let (first, last) = (self.parts[0].span(), self.own().span());
        match first.line == last.line {
            true => Span { length: last.column + last.length - first.column, ..first },
            false => first,
        }
    }
}

macro_rules! located_by_place {
    ($($node:ty),*) => {
        $(impl Located for $node {
            fn span(&self) -> Span {
                self.place.0
            }
        })*
    };
}

located_by_place!(Name, Expr, TypeName, Star, Select, Row, Table);
