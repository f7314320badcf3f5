//! Changes to a table's definition, which keep its rows and their ids.

use std::sync::Arc;

use fuselane_types::{ColumnDefinition, Error, Result, Table, TableDefinition};

use super::keys::{self, Fresh};
use super::{ChangeOptions, check_nulls};
use crate::StoredTable;
use crate::index::Changed;
use crate::partition::{ColumnSlot, Partition};

impl StoredTable {
    /// The same rows under another definition with the same types: for new names, defaults,
    /// collations and constraints. Constraints that are new are checked.
    pub fn with_definition(
        &self,
        definition: TableDefinition,
        options: &ChangeOptions,
    ) -> Result<Self> {
        self.revised(definition, |_, own| Ok(own.columns.clone()), Some, options)
    }

    /// Adds a last column. `values` has that one column, with a value for every row.
    pub fn add_column(
        &self,
        column: ColumnDefinition,
        values: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Self> {
        let mut definition = self.definition().clone();
        definition.columns.push(column);
        self.replace_columns(definition, &[self.fields().len()], values, options)
    }

    /// Gives `columns` new values and the table a new definition, as a change of types does.
    /// `values` has just those columns, with a value for every row.
    pub fn replace_columns(
        &self,
        definition: TableDefinition,
        columns: &[usize],
        values: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Self> {
        if (values.row_count(), values.fields().len()) != (self.row_count(), columns.len()) {
            return Err(Error::internal("new columns need one value for each row"));
        }
        let slots = |number: usize, own: &Partition| {
            let (mut slots, new) = (own.columns.clone(), self.aligned(number, values)?);
            for (&index, new) in columns.iter().zip(new) {
                slots.splice(index..slots.len().min(index + 1), [new]);
            }
            Ok(slots)
        };
        self.revised(
            definition,
            slots,
            |index| (!columns.contains(&index)).then_some(index),
            options,
        )
    }

    /// The columns of `values`, with a value for each row of a partition. A deleted row gets its neighbour's.
    fn aligned(&self, number: usize, values: &StoredTable) -> Result<Vec<ColumnSlot>> {
        let sizes = |table: &Self| {
            table.partitions().iter().map(|own| (own.rows, own.deleted_rows)).collect::<Vec<_>>()
        };
        if sizes(self) == sizes(values) && sizes(self).iter().all(|(_, deleted)| *deleted == 0) {
            return Ok(values.partitions()[number].columns.clone());
        }
        let (earlier, own) = (&self.partitions()[..number], &self.partitions()[number]);
        let mut next: usize = earlier.iter().map(|own| own.rows - own.deleted_rows).sum();
        let marks = own.marks(0..own.rows)?;
        let source = |row: usize| {
            next += usize::from(marks.as_ref().is_none_or(|marks| !marks[row]));
            next.saturating_sub(1)
        };
        let sources: Vec<_> = (0..own.rows).map(source).collect();
        Ok(values.rows_at(&sources)?.sole()?.columns.clone())
    }

    /// Removes a column and the keys and indexes that it is part of. Checks are the caller's to remove.
    pub fn drop_column(&self, index: usize) -> Result<Self> {
        if index >= self.fields().len() {
            return Err(Error::internal(format!(
                "table \"{}\" has no column {index}",
                self.name()
            )));
        }
        let mut definition = self.definition().clone();
        definition.remove_column(index);
        let slots =
            |_, own: &Partition| Ok([&own.columns[..index], &own.columns[index + 1..]].concat());
        let origin = |column| Some(column + usize::from(column >= index));
        self.revised(definition, slots, origin, &ChangeOptions::default())
    }

    /// A table with the same rows, checked. `slots` gives each partition's columns. `origin` says
    /// which of this table's columns a new one is, so that what is known to hold is not checked again.
    fn revised(
        &self,
        definition: TableDefinition,
        slots: impl Fn(usize, &Partition) -> Result<Vec<ColumnSlot>>,
        origin: impl Fn(usize) -> Option<usize>,
        options: &ChangeOptions,
    ) -> Result<Self> {
        definition.validate()?;
        let old = self.definition();
        let is_same = |(&before, &now): (&usize, &usize)| {
            origin(now) == Some(before)
                && old.columns[before].collation == definition.columns[now].collation
        };
        let are_same = |before: &[usize], now: &[usize]| {
            before.len() == now.len() && before.iter().zip(now).all(is_same)
        };
        let known_key = |key: usize| {
            old.keys
                .iter()
                .position(|before| are_same(&before.columns, &definition.keys[key].columns))
        };
        let mut partitions = Vec::new();
        for (number, before) in self.partitions().iter().enumerate() {
            let (deleted, deleted_rows) = (before.deleted.clone(), before.deleted_rows);
            let mut own = Partition {
                deleted,
                deleted_rows,
                ..Partition::new(&definition, before.rows, slots(number, before)?)
            };
            let types = definition.columns.iter().map(|column| column.data_type);
            if !types.eq(own.columns.iter().map(ColumnSlot::data_type)) {
                return Err(Error::internal("a definition does not have the types of its columns"));
            }
            let mut indexes = std::mem::take(&mut own.indexes);
            for (number, index) in indexes.iter_mut().enumerate() {
                let wanted = index.definition();
                let same = before.indexes.iter().filter(|other| {
                    other.definition().method == wanted.method
                        && are_same(&other.definition().columns, &wanted.columns)
                });
                let same = same.max_by_key(|other| other.covered_rows());
                index.fill(
                    Changed { definition: &definition, partition: &own, threads: options.threads },
                    number,
                    same,
                )?;
            }
            own.indexes = indexes;
            for (key, index) in own.key_indexes.iter_mut().enumerate() {
                *index = known_key(key)
                    .map(|known| before.key_indexes[known].clone())
                    .unwrap_or_default();
            }
            partitions.push(own);
        }
        let new_keys: Vec<_> =
            (0..definition.keys.len()).filter(|key| known_key(*key).is_none()).collect();
        let definition = Arc::new(definition);
        let was_forbidden =
            |index: &usize| origin(*index).is_some_and(|before| old.forbids_null(before));
        let unchecked = (0..definition.columns.len()).filter(|index| !was_forbidden(index));
        let table = Self::assemble(Arc::clone(&definition), partitions.clone());
        check_nulls(&definition, &table, unchecked.map(|index| (index, index)))?;
        for key in new_keys {
            for last in 0..partitions.len() {
                keys::check(
                    &definition,
                    &mut partitions[..=last],
                    (last, key),
                    Fresh::From(0),
                    options,
                )?;
            }
        }
        Ok(table)
    }
}
