//! Changes to a table. Each gives a new snapshot that meets its NOT NULL and key constraints, or
//! an error; the old snapshot is the same afterwards either way.

mod append;
mod find;
mod keys;
mod rewrite;
mod splice;

use std::sync::Arc;

use fuselane_types::{ColumnDefinition, Error, ErrorKind, Result, Table, TableDefinition};

pub(crate) use self::keys::KeyIndex;
use crate::index::Changed;
use crate::sort::sort_by_key;
use crate::table::{ColumnSlot, check_row_count};
use crate::{Index, RowId, StoredTable, parallel};

/// Gives bytes that are equal just when texts are equal under a collation.
pub type CollationKey = Arc<dyn Fn(&str, &[u8]) -> Result<Vec<u8>> + Send + Sync>;

#[derive(Clone)]
pub struct ChangeOptions {
    pub threads: usize,
    /// Called with a collation's name and a text. Keys on collated columns need it.
    pub collation_key: Option<CollationKey>,
}

impl Default for ChangeOptions {
    fn default() -> Self {
        Self { threads: 1, collation_key: None }
    }
}

impl StoredTable {
    /// Adds `rows`, which have this table's types, at the end. The cost follows the new rows
    /// alone, except when a column outgrows its encoding.
    pub fn append(&self, rows: &StoredTable, options: &ChangeOptions) -> Result<Self> {
        self.check_types(0..self.0.columns.len(), rows)?;
        let total = self.row_count() + rows.row_count();
        check_row_count(self.name(), total)?;
        if rows.row_count() == 0 {
            return Ok(self.clone());
        }
        check_nulls(self.definition(), &rows.0.columns)?;
        let columns = if self.row_count() == 0 {
            rows.0.columns.clone()
        } else {
            let work = rows.row_count() * self.0.columns.len();
            self.map_columns(parallel::threads_for(work, options.threads), |index| {
                let (old, new) = (self.slot(index)?.get()?, rows.slot(index)?.get()?);
                Ok(append::append(old, new, options.threads)?.into())
            })?
        };
        let table = self.changed(&columns, total, options);
        let follow = |(number, index): (usize, &Index)| index.clone().after_append(table, number);
        let indexes: Vec<_> =
            self.indexes().iter().enumerate().map(follow).collect::<Result<_>>()?;
        let check = |key: usize| keys::check_appended(self, key, table, &indexes[key], options);
        let keys = (0..self.0.key_indexes.len()).map(check).collect::<Result<_>>()?;
        Ok(Self::assemble(Arc::clone(&self.0.definition), total, columns, keys, indexes))
    }

    /// Removes rows; later ones move up. The ids may come in any order, and may repeat.
    pub fn delete(&self, row_ids: &[RowId], options: &ChangeOptions) -> Result<Self> {
        let doomed = self.sorted_targets(row_ids)?;
        if doomed.is_empty() {
            return Ok(self.clone());
        }
        if doomed.len() == self.row_count() {
            return Self::empty(self.definition().clone());
        }
        let is_slight = splice::is_slight(&doomed, self.row_count());
        let threads = parallel::threads_for(self.row_count(), options.threads);
        let columns = self.map_columns(if is_slight { threads } else { 1 }, |index| {
            let old = self.slot(index)?.get()?;
            let new = if is_slight {
                splice::delete(old, &doomed)
            } else {
                rewrite::delete(old, &doomed, threads)
            };
            Ok(new?.into())
        })?;
        let rows = self.row_count() - doomed.len();
        let (table, doomed) = (self.changed(&columns, rows, options), rows_of(&doomed));
        let follow = |index: &Index| index.clone().after_delete(table, &doomed);
        let indexes = self.indexes().iter().map(follow).collect::<Result<_>>()?;
        Ok(Self::assemble(Arc::clone(&self.0.definition), rows, columns, Vec::new(), indexes))
    }

    /// Sets `columns` of row `row_ids[i]` to row `i` of `values`, which has just those columns.
    /// Where an id repeats, its first values count.
    pub fn update(
        &self,
        row_ids: &[RowId],
        columns: &[usize],
        values: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Self> {
        self.check_types(columns.iter().copied(), values)?;
        if values.row_count() != row_ids.len() {
            return Err(Error::internal("an update needs one row of values for each row id"));
        }
        let targets = self.sorted_targets(row_ids)?;
        if targets.is_empty() {
            return Ok(self.clone());
        }
        let is_slight = splice::is_slight(&targets, self.row_count());
        let update = if is_slight { splice::update } else { rewrite::update };
        let mut slots = self.0.columns.clone();
        for (&index, new) in columns.iter().zip(&values.0.columns) {
            let old = self.slot(index)?.get()?;
            slots[index] = update(old, &targets, new.get()?, options.threads)?.into();
        }
        let origin = |index| (!columns.contains(&index)).then_some(index);
        self.revised(
            Arc::clone(&self.0.definition),
            slots,
            origin,
            Some(&rows_of(&targets)),
            options,
        )
    }

    /// The same rows under another definition with the same types: for new names, defaults,
    /// collations and constraints. Constraints that are new are checked.
    pub fn with_definition(
        &self,
        definition: TableDefinition,
        options: &ChangeOptions,
    ) -> Result<Self> {
        self.revised(Arc::new(definition), self.0.columns.clone(), Some, None, options)
    }

    /// Adds a last column. `values` has that one column, with a value for every row.
    pub fn add_column(
        &self,
        column: ColumnDefinition,
        values: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Self> {
        let (mut definition, mut slots) = (self.definition().clone(), self.0.columns.clone());
        definition.columns.push(column);
        slots.push(self.whole_column(values)?);
        self.revised(Arc::new(definition), slots, Some, None, options)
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
        if (values.row_count(), values.0.columns.len()) != (self.row_count(), columns.len()) {
            return Err(Error::internal("new columns need one value for each row"));
        }
        let mut slots = self.0.columns.clone();
        for (&index, new) in columns.iter().zip(&values.0.columns) {
            slots[index] = new.clone();
        }
        let origin = |index| (!columns.contains(&index)).then_some(index);
        self.revised(Arc::new(definition), slots, origin, None, options)
    }

    /// Removes a column and the keys and indexes that it is part of. Checks are the caller's to remove.
    pub fn drop_column(&self, index: usize) -> Result<Self> {
        self.slot(index)?;
        let (mut definition, mut slots) = (self.definition().clone(), self.0.columns.clone());
        definition.remove_column(index);
        slots.remove(index);
        let origin = |column| Some(column + usize::from(column >= index));
        self.revised(Arc::new(definition), slots, origin, None, &ChangeOptions::default())
    }

    /// A table with as many rows, checked. `origin` says which of this table's columns a new one
    /// is, if its values are the same, so that keys known to hold are not checked again.
    /// An update gives the rows in which the other columns differ.
    fn revised(
        &self,
        definition: Arc<TableDefinition>,
        slots: Vec<ColumnSlot>,
        origin: impl Fn(usize) -> Option<usize>,
        updated: Option<&[u32]>,
        options: &ChangeOptions,
    ) -> Result<Self> {
        definition.validate()?;
        let types = definition.columns.iter().map(|column| column.data_type);
        if !types.eq(slots.iter().map(ColumnSlot::data_type)) {
            return Err(Error::internal("a definition does not have the types of its columns"));
        }
        check_nulls(&definition, &slots)?;
        let old = self.definition();
        let is_same = |(&before, &now): (&usize, &usize)| {
            origin(now) == Some(before)
                && old.columns[before].collation == definition.columns[now].collation
        };
        let are_same = |before: &[usize], now: &[usize]| {
            before.len() == now.len() && before.iter().zip(now).all(is_same)
        };
        let table =
            Changed { definition: &definition, ..self.changed(&slots, self.row_count(), options) };
        let mut indexes = Vec::new();
        for (number, index) in Index::unbuilt(&definition).into_iter().enumerate() {
            let wanted = index.definition();
            let same = self.indexes().iter().filter(|other| {
                other.definition().method == wanted.method
                    && are_same(&other.definition().columns, &wanted.columns)
            });
            let before =
                same.max_by_key(|other| other.covered_rows()).map(|other| (other, &[][..]));
            let before = before.or_else(|| updated.map(|rows| (&self.indexes()[number], rows)));
            indexes.push(index.revised(table, number, before)?);
        }
        let mut keys = Vec::new();
        for (key, index) in definition.keys.iter().zip(&indexes) {
            keys.push(
                match old.keys.iter().position(|before| are_same(&before.columns, &key.columns)) {
                    Some(known) => self.0.key_indexes[known].clone(),
                    None => keys::check_revised(table, key, index, updated, options)?,
                },
            );
        }
        Ok(Self::assemble(definition, self.row_count(), slots, keys, indexes))
    }

    fn changed<'a>(
        &'a self,
        columns: &'a [ColumnSlot],
        rows: usize,
        options: &ChangeOptions,
    ) -> Changed<'a> {
        Changed { definition: self.definition(), columns, rows, threads: options.threads }
    }

    fn map_columns(
        &self,
        threads: usize,
        change: impl Fn(usize) -> Result<ColumnSlot> + Sync,
    ) -> Result<Vec<ColumnSlot>> {
        parallel::try_map(threads, 0..self.0.columns.len(), change)
    }

    fn whole_column(&self, values: &StoredTable) -> Result<ColumnSlot> {
        match &values.0.columns[..] {
            [column] if values.row_count() == self.row_count() => Ok(column.clone()),
            _ => Err(Error::internal("a new column needs one value for each row")),
        }
    }

    fn check_types(&self, columns: impl Iterator<Item = usize>, given: &Self) -> Result<()> {
        let wanted = columns.map(|index| self.0.columns.get(index).map(ColumnSlot::data_type));
        if !wanted.eq(given.0.columns.iter().map(|column| Some(column.data_type()))) {
            let message = format!("the rows do not have the types of table \"{}\"", self.name());
            return Err(Error::binding(message));
        }
        Ok(())
    }

    /// Each distinct row id in order, with the place where it first stands in `row_ids`.
    fn sorted_targets(&self, row_ids: &[RowId]) -> Result<Vec<rewrite::Target>> {
        let mut targets: Vec<_> = row_ids.iter().map(|id| *id as u32).zip(0..).collect();
        if !targets.is_sorted() {
            sort_by_key(&mut targets, 1, |target| *target)?;
        }
        targets.dedup_by_key(|target| target.0);
        match targets.last() {
            Some(&(row, _)) if row as usize >= self.row_count() => {
                Err(Error::internal(format!("table \"{}\" has no row {row}", self.name())))
            }
            _ => Ok(targets),
        }
    }
}

fn rows_of(targets: &[rewrite::Target]) -> Vec<u32> {
    targets.iter().map(|target| target.0).collect()
}

fn check_nulls(definition: &TableDefinition, columns: &[ColumnSlot]) -> Result<()> {
    let is_broken = |&c: &usize| columns[c].summary().null_count > 0 && definition.forbids_null(c);
    let Some(index) = (0..columns.len()).find(is_broken) else { return Ok(()) };
    let (table, column) = (&definition.name, &definition.columns[index]);
    let constraint = if column.not_null { "NOT NULL" } else { "PRIMARY KEY" };
    let message = format!(
        "{constraint} constraint failed: column \"{}\" of table \"{table}\" cannot be NULL",
        column.name
    );
    Err(Error::new(ErrorKind::Constraint, message))
}
