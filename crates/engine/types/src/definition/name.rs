//! The names of what a catalog holds.

use std::fmt;

/// The schema of a name that is written without one. Every database has it.
pub const DEFAULT_SCHEMA: &str = "main";

/// The form in which names are compared.
pub fn fold_name(name: &str) -> String {
    name.to_lowercase()
}

/// A schema and a name in it, as they were spelled. `==` compares the spelling, and `is` the meaning.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CatalogName {
    pub schema: String,
    pub name: String,
}

impl CatalogName {
    /// The name under which a catalog keeps a schema itself.
    pub fn of_schema(schema: &str) -> Self {
        schema.into()
    }

    /// Another name in the same schema.
    pub fn sibling(&self, name: &str) -> Self {
        Self { schema: self.schema.clone(), name: name.into() }
    }

    /// The form in which it is looked up and sorted.
    pub fn folded(&self) -> Self {
        Self { schema: fold_name(&self.schema), name: fold_name(&self.name) }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.folded() == other.folded()
    }

    pub fn is_in_default_schema(&self) -> bool {
        self.schema.eq_ignore_ascii_case(DEFAULT_SCHEMA)
    }
}

/// The name in the default schema. A dot in it is a part of the name.
impl From<&str> for CatalogName {
    fn from(name: &str) -> Self {
        Self { schema: DEFAULT_SCHEMA.into(), name: name.into() }
    }
}

impl Default for CatalogName {
    fn default() -> Self {
        "".into()
    }
}

/// For messages, which leave the default schema out.
impl fmt::Display for CatalogName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.is_in_default_schema() {
            write!(f, "{}.", self.schema)?;
        }
        f.write_str(&self.name)
    }
}

impl fmt::Debug for CatalogName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.to_string(), f)
    }
}
