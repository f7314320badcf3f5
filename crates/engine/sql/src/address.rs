//! Names that say which database they are in.

use std::fmt;

use fuselane_types::CatalogName;

/// A database, by its place in [`crate::Catalog::database_names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DatabaseId(pub usize);

impl DatabaseId {
    /// The one that the connection was made to.
    pub const OWN: Self = Self(0);
    /// What only this connection sees.
    pub const TEMPORARY: Self = Self(1);

    pub fn is_temporary(self) -> bool {
        self == Self::TEMPORARY
    }
}

/// `==` compares the spelling, and `is` the meaning.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub database: DatabaseId,
    pub name: CatalogName,
}

impl Address {
    pub fn new(database: DatabaseId, name: &CatalogName) -> Self {
        Self { database, name: name.clone() }
    }

    /// Another name in the same schema.
    pub fn sibling(&self, name: &str) -> Self {
        Self { database: self.database, name: self.name.sibling(name) }
    }

    pub fn folded(&self) -> Self {
        Self { database: self.database, name: self.name.folded() }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.database == other.database && self.name.is(&other.name)
    }
}

/// An entry of a search path, which need not exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SchemaName {
    /// Without one, it is in the current database.
    pub database: Option<String>,
    pub schema: String,
}

impl From<&str> for SchemaName {
    fn from(schema: &str) -> Self {
        Self { database: None, schema: schema.into() }
    }
}

/// As [`crate::parse_search_path`] reads it.
impl fmt::Display for SchemaName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.database.iter().try_for_each(|name| write!(f, "{}.", quoted_if_needed(name)))?;
        f.write_str(&quoted_if_needed(&self.schema))
    }
}

/// A name, for a place where even a keyword is one.
pub fn quoted_if_needed(name: &str) -> String {
    let is_word = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|next| next.is_ascii_alphanumeric() || next == '_');
    if is_word { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
