//! What bound statements ask of the store: edits of the catalog, and writes of rows.
//!
//! A query of rows to store gives the table's columns in order, of exactly their types, and fails
//! with `ErrorKind::Constraint` where a CHECK does not hold. NOT NULL and keys are left to the store.
//!
//! Values that a column may have to widen for keep their own type, and then no CHECK is made. The
//! caller chooses the column's type from the values, and finishes with [`crate::convert_rows`].

use fuselane_plan::Query;
use fuselane_types::{CatalogName, ForeignKey, Object, ObjectKind, TableDefinition};

use crate::Address;

/// One step of a statement that changes the catalog. The binder has checked the names.
#[derive(Clone, Debug)]
pub enum Edit {
    CreateTable {
        definition: TableDefinition,
        rows: Option<Query>,
    },
    /// The table gets `definition`, whose name may be new. If there are `rows` they replace the
    /// table's; otherwise the columns' types and order are as before.
    AlterTable {
        table: CatalogName,
        definition: TableDefinition,
        rows: Option<Query>,
    },
    Truncate(CatalogName),
    Create(Object),
    /// The object's own name may be new.
    Replace(CatalogName, Object),
    /// An ENUM of the texts of the one column's values, without NULL, in the order of their first rows.
    CreateEnum {
        name: CatalogName,
        labels: Query,
    },
    Drop(ObjectKind, CatalogName),
    /// A query that fails if the rows break a new CHECK.
    Verify(Query),
    /// Every row must meet a new foreign key.
    VerifyReference(Reference),
}

impl Edit {
    pub fn query(&self) -> Option<&Query> {
        match self {
            Self::CreateTable { rows, .. } | Self::AlterTable { rows, .. } => rows.as_ref(),
            Self::CreateEnum { labels: query, .. } | Self::Verify(query) => Some(query),
            _ => None,
        }
    }
}

/// A foreign key, and the table that has it.
#[derive(Clone, Debug)]
pub struct Reference {
    pub child: Address,
    pub key: ForeignKey,
}

/// Any `INSERT`, `UPDATE`, `DELETE`, `MERGE` or `COPY … FROM`. One query gives a row for each
/// change, and the routes say where its values go.
#[derive(Clone, Debug)]
pub struct Write {
    pub table: Address,
    pub rows: Query,
    pub routes: Routes,
}

/// Some outputs of a write's query, in the rows where the output `when` is true.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub when: Option<usize>,
    pub outputs: Vec<usize>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Routes {
    /// Whole rows.
    pub inserted: Option<Route>,
    /// A row id, and then the columns `assigned`, or all columns if the write `is_unchecked`.
    pub updated: Option<Route>,
    pub assigned: Vec<usize>,
    /// A row id.
    pub deleted: Option<Route>,
    pub returned: Option<Route>,
    /// The query has made no CHECK, since a column may widen.
    pub is_unchecked: bool,
    /// A row id may come twice, which is an error.
    pub may_repeat_rows: bool,
    /// The outputs of each key. A row that repeats one of an earlier row, without a NULL, is left out.
    pub distinct_keys: Vec<Vec<usize>>,
    /// The columns by which an upsert finds its rows, so that two new rows with one value there
    /// would be one row changed twice.
    pub upsert_key: Vec<usize>,
    /// What foreign keys need to know.
    pub watched: Vec<(Event, CatalogName, ForeignKey, Route)>,
}

/// What a write does that concerns a foreign key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A child's row gets these values.
    Referred,
    /// A parent's row with this key is deleted.
    Deleted,
    /// A parent's key changes from the first half of the values to the second.
    Updated,
}
