//! Enforcing PRIMARY KEY and UNIQUE.
//!
//! A key that the statistics prove, such as one that only rises, costs nothing. Otherwise its B-tree
//! names the rows that need comparing. A key without one gets a hash index in memory when it is
//! first needed, and appends then probe that with their rows alone.

use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_types::{
    DataType, Datum, Error, ErrorKind, Interval, KeyDefinition, Result, TableDefinition,
};

use super::{ChangeOptions, CollationKey};
use crate::hash::{RowIndex, hash_datum, mix};
use crate::index::Changed;
use crate::parallel::checkpoint;
use crate::table::ColumnSlot;
use crate::{Index, StoredColumn, StoredTable};

/// If there is an index, it has every row of the snapshot whose key is free of NULLs.
#[derive(Default)]
pub(crate) struct KeyIndex(Mutex<Option<Arc<Mutex<RowIndex>>>>);

impl Clone for KeyIndex {
    fn clone(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }
}

/// Checks a key without a hash index, if that can be done. Only `fresh` rows can break it.
fn check_cheaply(
    table: Changed<'_>,
    key: &KeyDefinition,
    tree: &Index,
    fresh: impl ExactSizeIterator<Item = usize>,
    options: &ChangeOptions,
) -> Result<bool> {
    if is_proved(table.definition, key, table.columns) {
        return Ok(true);
    } else if !table.definition.compares_plainly(key) {
        return Ok(false);
    }
    let Some(rows) = tree.possible_duplicates(table, fresh)? else { return Ok(false) };
    let mut index = RowIndex::with_capacity(rows.len());
    let key = Key::new(table.definition, key, table.columns, options)?;
    key.enter(rows.into_iter().map(|row| row as usize), &mut index).map(|()| true)
}

/// Checks a key that is new, or that held before some rows were `updated`.
pub(super) fn check_revised(
    table: Changed<'_>,
    key: &KeyDefinition,
    tree: &Index,
    updated: Option<&[u32]>,
    options: &ChangeOptions,
) -> Result<KeyIndex> {
    let is_checked = match updated {
        Some(rows) => {
            check_cheaply(table, key, tree, rows.iter().map(|row| *row as usize), options)?
        }
        None => check_cheaply(table, key, tree, 0..table.rows, options)?,
    };
    if !is_checked {
        let mut index = RowIndex::with_capacity(table.rows);
        Key::new(table.definition, key, table.columns, options)?
            .enter(0..table.rows, &mut index)?;
    }
    // Most loaded tables are never appended to, so the index is not worth keeping.
    Ok(KeyIndex::default())
}

/// Checks a key over a table that starts with the rows of `old`.
pub(super) fn check_appended(
    old: &StoredTable,
    key_number: usize,
    changed: Changed<'_>,
    tree: &Index,
    options: &ChangeOptions,
) -> Result<KeyIndex> {
    let Changed { definition: table, columns, rows, .. } = changed;
    let key = &table.keys[key_number];
    if old.row_count() == 0 {
        return check_revised(changed, key, tree, None, options);
    } else if check_cheaply(changed, key, tree, old.row_count()..rows, options)? {
        return Ok(KeyIndex::default());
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

pub(super) fn find(
    table: &StoredTable,
    columns: &[usize],
    probes: &StoredTable,
    options: &ChangeOptions,
) -> Result<Vec<Option<crate::RowId>>> {
    let definition = KeyDefinition { name: None, columns: columns.to_vec(), primary: false };
    let mut slots = table.0.columns.clone();
    columns.iter().zip(&probes.0.columns).for_each(|(at, slot)| slots[*at] = slot.clone());
    let own = Key::new(table.definition(), &definition, &table.0.columns, options)?;
    let sought = Key::new(table.definition(), &definition, &slots, options)?;
    let identity = |key: &Key<'_>, row| -> Result<Option<Vec<fuselane_types::Value>>> {
        let value = |part: &Part<'_>| {
            Ok(match part.value(row)?.datum() {
                Datum::Null => None,
                Datum::Float(value) => {
                    Some(Datum::Int(crate::hash::float_key(value).into()).to_value())
                }
                other => Some(other.to_value()),
            })
        };
        key.parts.iter().map(value).collect()
    };
    let mut rows = std::collections::HashMap::new();
    for row in 0..table.row_count() {
        rows.extend(identity(&own, row)?.map(|values| (values, row as crate::RowId)));
    }
    let find = |row| Ok(identity(&sought, row)?.and_then(|values| rows.get(&values).copied()));
    (0..probes.row_count()).map(find).collect()
}

fn is_proved(table: &TableDefinition, key: &KeyDefinition, columns: &[ColumnSlot]) -> bool {
    key.columns.iter().any(|&c| columns[c].summary().unique && table.collation(c).is_none())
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
            let collation = match (table.collation(index), &options.collation_key) {
                (Some(_), None) => return Err(Error::internal("a key needs its collation")),
                (name, key) => name.zip(key.as_ref()),
            };
            Ok(Part { column: columns[index].get()?, collation })
        };
        let parts = definition.columns.iter().map(part).collect::<Result<_>>()?;
        Ok(Self { table, definition, parts })
    }

    /// Enters ascending `rows` into an index of earlier ones, and fails at a duplicate.
    fn enter(&self, rows: impl Iterator<Item = usize>, index: &mut RowIndex) -> Result<()> {
        let mut values = Vec::new();
        for row in rows {
            checkpoint()?;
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
