//! Enforcing PRIMARY KEY and UNIQUE.
//!
//! A key that the statistics prove, such as one that only rises, costs nothing. Any other gets a
//! hash index in memory when it is first needed, and appends then probe it with their rows alone.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use fuselane_types::{DataType, Datum, Error, ErrorKind, Interval, Result};

use super::{ChangeOptions, CollationKey};
use crate::hash::{RowIndex, hash_datum, mix};
use crate::memory::lock;
use crate::table::ColumnSlot;
use crate::{KeyDefinition, StoredColumn, StoredTable, TableDefinition};

/// If there is an index, it has every row of the snapshot whose key is free of NULLs.
#[derive(Default)]
pub(crate) struct KeyIndex(Mutex<Option<Arc<Mutex<RowIndex>>>>);

impl Clone for KeyIndex {
    fn clone(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }
}

/// Checks a key over all rows.
pub(super) fn check_all(
    table: &TableDefinition,
    key: &KeyDefinition,
    columns: &[ColumnSlot],
    rows: usize,
    options: &ChangeOptions,
) -> Result<KeyIndex> {
    if !is_proved(table, key, columns) {
        let mut index = RowIndex::with_capacity(rows);
        Key::new(table, key, columns, options)?.enter(0..rows, &mut index)?;
    }
    // Most loaded tables are never appended to, so the index is not worth keeping.
    Ok(KeyIndex::default())
}

/// Checks a key over `columns`, which have `rows` rows and start with those of `old`.
pub(super) fn check_appended(
    old: &StoredTable,
    key_number: usize,
    columns: &[ColumnSlot],
    rows: usize,
    options: &ChangeOptions,
) -> Result<KeyIndex> {
    let table = old.definition();
    let key = &table.keys[key_number];
    if old.row_count() == 0 || is_proved(table, key, columns) {
        return check_all(table, key, columns, rows, options);
    }
    let key = Key::new(table, key, columns, options)?;
    let mut held = lock(&old.0.key_indexes[key_number].0);
    let index = match held.clone().filter(|index| !lock(index).is_cluttered(old.row_count())) {
        Some(index) => index,
        None => {
            let mut index = RowIndex::with_capacity(rows);
            key.enter(0..old.row_count(), &mut index)?;
            Arc::clone(held.insert(Arc::new(Mutex::new(index))))
        }
    };
    key.enter(old.row_count()..rows, &mut lock(&index))?;
    Ok(KeyIndex(Mutex::new(Some(index))))
}

/// The collation of a column, unless it compares bytes.
fn collation(table: &TableDefinition, column: usize) -> Option<&str> {
    table.columns[column].collation.as_deref().filter(|name| !name.eq_ignore_ascii_case("C"))
}

fn is_proved(table: &TableDefinition, key: &KeyDefinition, columns: &[ColumnSlot]) -> bool {
    key.columns.iter().any(|&c| columns[c].summary().unique && collation(table, c).is_none())
}

struct Part<'a> {
    column: &'a StoredColumn,
    collation: Option<(&'a str, &'a CollationKey)>,
}

/// A value in the form whose equality is SQL's.
enum Comparable<'a> {
    Plain(Datum<'a>),
    Collated(Vec<u8>),
}

impl Comparable<'_> {
    fn datum(&self) -> Datum<'_> {
        match self {
            Self::Plain(datum) => *datum,
            Self::Collated(key) => Datum::Bytes(key),
        }
    }
}

impl Part<'_> {
    #[inline]
    fn value(&self, row: usize) -> Result<Comparable<'_>> {
        Ok(match (self.column.datum(row), self.collation) {
            (Datum::Bytes(text), Some((name, key))) => Comparable::Collated(key(name, text)?),
            (Datum::Int(packed), _) if self.column.data_type == DataType::Interval => {
                Comparable::Plain(Datum::Int(Interval::unpack(packed).total_micros()))
            }
            (datum, _) => Comparable::Plain(datum),
        })
    }
}

struct Key<'a> {
    table: &'a TableDefinition,
    definition: &'a KeyDefinition,
    parts: Vec<Part<'a>>,
}

impl<'a> Key<'a> {
    fn new(
        table: &'a TableDefinition,
        definition: &'a KeyDefinition,
        columns: &'a [ColumnSlot],
        options: &'a ChangeOptions,
    ) -> Result<Self> {
        let part = |&index: &usize| {
            let collation = match (collation(table, index), &options.collation_key) {
                (Some(_), None) => return Err(Error::internal("a key needs its collation")),
                (name, key) => name.zip(key.as_ref()),
            };
            Ok(Part { column: columns[index].get()?, collation })
        };
        let parts = definition.columns.iter().map(part).collect::<Result<_>>()?;
        Ok(Self { table, definition, parts })
    }

    /// Enters `rows` into an index that has all earlier ones, and fails at a duplicate.
    fn enter(&self, rows: Range<usize>, index: &mut RowIndex) -> Result<()> {
        let mut values = Vec::new();
        for row in rows {
            values.clear();
            for part in &self.parts {
                values.push(part.value(row)?);
            }
            if values.iter().any(|value| value.datum().is_null()) {
                continue;
            }
            let hash = values.iter().fold(0, |hash, v| mix(hash, hash_datum(v.datum()).into()));
            let is_equal = |other: usize| {
                other < row
                    && self.parts.iter().zip(&values).all(|(part, value)| {
                        part.value(other).is_ok_and(|o| o.datum().compare(value.datum()).is_eq())
                    })
            };
            if index.find_or_insert(hash, row, is_equal).is_some() {
                return Err(self.duplicate(row));
            }
        }
        Ok(())
    }

    fn duplicate(&self, row: usize) -> Error {
        let names = self.definition.columns.iter().map(|&c| self.table.columns[c].name.as_str());
        let values = self.parts.iter().map(|Part { column, .. }| {
            let mut text = String::new();
            fuselane_types::text::write_value(&mut text, column.datum(row), column.data_type);
            text
        });
        let kind = if self.definition.primary { "PRIMARY KEY" } else { "UNIQUE" };
        let name = self.definition.name.as_ref().map(|name| format!(" \"{name}\""));
        let message = format!(
            "duplicate key ({}) = ({}) violates the {kind} constraint{} of table \"{}\"",
            names.collect::<Vec<_>>().join(", "),
            values.collect::<Vec<_>>().join(", "),
            name.unwrap_or_default(),
            self.table.name,
        );
        Error::new(ErrorKind::Constraint, message)
    }
}
