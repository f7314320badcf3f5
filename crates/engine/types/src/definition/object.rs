//! Everything that has a name in a catalog, other than tables.

use std::fmt;

use super::{CatalogName, SequenceDefinition};
use crate::DataType;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ObjectKind {
    Schema,
    Type,
    Sequence,
    Macro,
    TableMacro,
    Table,
    View,
    /// A part of its table's definition.
    Index,
}

impl ObjectKind {
    /// The kind whose names this one shares.
    pub fn namespace(self) -> Self {
        if self == Self::View { Self::Table } else { self }
    }

    /// For messages, and in the file.
    pub fn word(self) -> &'static str {
        match self {
            Self::Schema => "schema",
            Self::Type => "type",
            Self::Sequence => "sequence",
            Self::Macro => "macro",
            Self::TableMacro => "table macro",
            Self::Table => "table",
            Self::View => "view",
            Self::Index => "index",
        }
    }
}

impl fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}

#[derive(Clone, Debug)]
pub struct Object {
    /// A schema has [`CatalogName::of_schema`].
    pub name: CatalogName,
    pub comment: Option<String>,
    /// The schemas in which its creator looked for names, and in which its SQL goes on looking.
    pub search_path: Vec<String>,
    pub definition: Definition,
}

#[derive(Clone, Debug)]
pub enum Definition {
    Schema,
    View(ViewDefinition),
    /// Columns hold the type itself, and not only its name.
    Type(DataType),
    /// What follows the name and `AS` in `CREATE DOMAIN`. A column takes its default and constraints.
    Domain(String),
    Sequence(SequenceDefinition),
    /// What follows the name in `CREATE MACRO`.
    Macro(String),
    TableMacro(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ViewDefinition {
    /// Names given to the first columns of the query.
    pub column_names: Vec<String>,
    /// The query, which is bound again at each use.
    pub sql: String,
    /// Pairs of a column's name and its comment.
    pub column_comments: Vec<(String, String)>,
}

impl Definition {
    pub fn kind(&self) -> ObjectKind {
        match self {
            Self::Schema => ObjectKind::Schema,
            Self::View(_) => ObjectKind::View,
            Self::Type(_) | Self::Domain(_) => ObjectKind::Type,
            Self::Sequence(_) => ObjectKind::Sequence,
            Self::Macro(_) => ObjectKind::Macro,
            Self::TableMacro(_) => ObjectKind::TableMacro,
        }
    }
}

impl Object {
    pub fn new(name: CatalogName, definition: Definition) -> Self {
        Self { name, comment: None, search_path: Vec::new(), definition }
    }

    pub fn view(name: CatalogName, column_names: Vec<String>, sql: String) -> Self {
        let view = ViewDefinition { column_names, sql, column_comments: Vec::new() };
        Self::new(name, Definition::View(view))
    }

    pub fn kind(&self) -> ObjectKind {
        self.definition.kind()
    }

    pub fn as_view(&self) -> Option<&ViewDefinition> {
        if let Definition::View(view) = &self.definition { Some(view) } else { None }
    }

    pub fn as_sequence(&self) -> Option<&SequenceDefinition> {
        if let Definition::Sequence(sequence) = &self.definition { Some(sequence) } else { None }
    }
}
