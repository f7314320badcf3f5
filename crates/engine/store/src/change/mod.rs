//! Changes to a table. Each gives a new snapshot that meets its NOT NULL and key constraints, or
//! an error; the old snapshot is the same afterwards either way. Rows keep their ids until a commit.

mod column;
mod find;
mod keys;
mod redefine;
mod rewrite;
mod settle;
mod shreds;

use std::sync::Arc;

use fuselane_tuning::sizes::PARTITION_ROWS;
use fuselane_types::{Error, ErrorKind, Result, Table, TableDefinition};

use self::keys::Fresh;
pub(crate) use self::keys::KeyIndex;
pub(crate) use self::rewrite::rebuild;
pub(crate) use self::settle::Settling;
pub(crate) use self::shreds::Shreds;
use crate::index::Changed;
use crate::partition::{ColumnSlot, Partition};
use crate::sort::sort_by_key;
use crate::table::place_of;
use crate::{RowId, StoredTable, parallel};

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

/// The rows of one partition that a change names.
struct Targets {
    partition: usize,
    /// Ascending.
    rows: Arc<[u32]>,
    /// Where each first stands among the ids, unless that is its place here too.
    sources: Option<Vec<usize>>,
}

impl StoredTable {
    /// Adds `rows`, which have this table's types, at the end.
    pub fn append(&self, rows: &StoredTable, options: &ChangeOptions) -> Result<Self> {
        self.check_types(0..self.fields().len(), rows)?;
        if rows.row_count() == 0 {
            return Ok(self.clone());
        } else if rows.partitions().iter().any(|source| source.deleted.is_some()) {
            return self.append(&rows.dense()?, options);
        }
        check_nulls(self.definition(), rows, (0..self.fields().len()).zip(0..))?;
        let mut partitions = self.partitions().to_vec();
        for source in rows.partitions() {
            let mut start = 0;
            while start < source.rows {
                if partitions[partitions.len() - 1].rows >= PARTITION_ROWS.get() {
                    partitions
                        .extend_from_slice(Self::empty(self.definition().clone())?.partitions());
                }
                let last = partitions.len() - 1;
                let before = partitions[last].rows;
                let end = source.rows.min(start + PARTITION_ROWS.get() - before);
                self.extend(&mut partitions[last], source, start..end, options)?;
                for key in 0..self.definition().keys.len() {
                    keys::check(
                        self.definition(),
                        &mut partitions,
                        (last, key),
                        Fresh::From(before),
                        options,
                    )?;
                }
                start = end;
            }
        }
        Ok(self.with_partitions(partitions))
    }

    fn extend(
        &self,
        own: &mut Partition,
        source: &Partition,
        rows: std::ops::Range<usize>,
        options: &ChangeOptions,
    ) -> Result<()> {
        own.columns = if own.rows == 0 && rows.len() == source.rows {
            source.columns.clone()
        } else {
            let threads = parallel::threads_for(rows.len() * own.columns.len(), options.threads);
            parallel::try_map(threads, 0..own.columns.len(), |index| {
                let file = self.origin(source.writable_file(), index);
                own.columns[index].combined(&source.columns[index], file.as_ref(), |old, new| {
                    column::append_rows(old, new, rows.clone(), file.as_ref(), options.threads)
                })
            })?
        };
        own.rows += rows.len();
        if let Some(marks) = &mut own.deleted {
            *marks = column::with_unmarked(marks, rows.len())?.into();
        }
        cover_indexes(self.definition(), own, options.threads)
    }

    /// Marks rows as deleted. The ids may come in any order, and may repeat.
    pub fn delete(&self, row_ids: &[RowId], _: &ChangeOptions) -> Result<Self> {
        let mut partitions = self.partitions().to_vec();
        for Targets { partition, rows, .. } in self.targets(row_ids)? {
            let (own, mut rows) = (&mut partitions[partition], rows.to_vec());
            own.liveness()?.retain(&mut rows)?;
            if own.deleted_rows + rows.len() == own.rows {
                *own = Self::empty(self.definition().clone())?.partitions()[0].clone();
            } else if !rows.is_empty() {
                own.deleted_rows += rows.len();
                own.deleted =
                    Some(column::mark(own.deleted.as_ref(), own.rows, &rows.into())?.into());
            }
        }
        Ok(if row_ids.is_empty() { self.clone() } else { self.with_partitions(partitions) })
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
        } else if row_ids.is_empty() {
            return Ok(self.clone());
        }
        let (definition, all_targets) = (self.definition(), self.targets(row_ids)?);
        let is_set = |own: &[usize]| own.iter().any(|column| columns.contains(column));
        let mut partitions = self.partitions().to_vec();
        for Targets { partition, rows, sources } in &all_targets {
            let own = &mut partitions[*partition];
            let values = match sources {
                Some(sources) => values.rows_at(sources)?,
                None => values.dense()?,
            };
            check_nulls(definition, &values, columns.iter().copied().zip(0..))?;
            let source = values.sole()?;
            for (place, &index) in columns.iter().enumerate() {
                let (old, new) = (&own.columns[index], &source.columns[place]);
                let file = self.origin(source.writable_file(), index);
                own.columns[index] = old.combined(new, file.as_ref(), |old, new| {
                    column::update_rows(old, rows, new, file.as_ref(), options.threads)
                })?;
            }
            let mut indexes = std::mem::take(&mut own.indexes);
            for (number, index) in indexes.iter_mut().enumerate() {
                if is_set(&index.definition().columns) {
                    index.follow_update(
                        Changed { definition, partition: own, threads: options.threads },
                        number,
                        rows,
                    )?;
                }
            }
            own.indexes = indexes;
        }
        for key in (0..definition.keys.len()).filter(|key| is_set(&definition.keys[*key].columns)) {
            for Targets { partition, rows, .. } in &all_targets {
                keys::check(
                    definition,
                    &mut partitions,
                    (*partition, key),
                    Fresh::Among(rows),
                    options,
                )?;
            }
        }
        Ok(self.with_partitions(partitions))
    }

    fn check_types(&self, columns: impl Iterator<Item = usize>, given: &Self) -> Result<()> {
        let wanted = columns.map(|index| self.fields().get(index).map(|field| field.data_type));
        if !wanted.eq(given.fields().iter().map(|field| Some(field.data_type))) {
            let message = format!("the rows do not have the types of table \"{}\"", self.name());
            return Err(Error::binding(message));
        }
        Ok(())
    }

    fn check_id(&self, id: RowId) -> Result<()> {
        let (partition, row) = place_of(id);
        let own = self.partitions().get(partition).filter(|own| row < own.rows);
        own.map(drop)
            .ok_or_else(|| Error::internal(format!("table \"{}\" has no row {id}", self.name())))
    }

    fn targets(&self, ids: &[RowId]) -> Result<Vec<Targets>> {
        let partition_of = |id: RowId| place_of(id).0;
        if let [first, .., last] | [first @ last] = *ids
            && partition_of(first) == partition_of(last)
            && ids.is_sorted_by(|a, b| a < b)
        {
            let rows = ids.iter().map(|id| *id as u32).collect();
            return self
                .check_id(last)
                .map(|()| vec![Targets { partition: partition_of(last), rows, sources: None }]);
        }
        let mut all: Vec<(RowId, usize)> = ids.iter().copied().zip(0..).collect();
        sort_by_key(&mut all, 1, |target| *target)?;
        all.dedup_by_key(|target| target.0);
        let of_partition = |own: &[(RowId, usize)]| {
            let (rows, sources): (Vec<_>, _) =
                own.iter().map(|(id, source)| (*id as u32, *source)).unzip();
            let targets = Targets {
                partition: partition_of(own[0].0),
                rows: rows.into(),
                sources: Some(sources),
            };
            self.check_id(own[own.len() - 1].0).map(|()| targets)
        };
        all.chunk_by(|a, b| partition_of(a.0) == partition_of(b.0)).map(of_partition).collect()
    }
}

/// Lets each index take in the rows at the partition's end, if there are enough.
fn cover_indexes(
    definition: &TableDefinition,
    partition: &mut Partition,
    threads: usize,
) -> Result<()> {
    let mut indexes = std::mem::take(&mut partition.indexes);
    for (number, index) in indexes.iter_mut().enumerate() {
        index.follow_append(Changed { definition, partition, threads }, number)?;
    }
    partition.indexes = indexes;
    Ok(())
}

/// `columns` pairs those of the definition with those of `rows`.
fn check_nulls(
    definition: &TableDefinition,
    rows: &StoredTable,
    columns: impl Iterator<Item = (usize, usize)>,
) -> Result<()> {
    for (index, place) in columns.filter(|(index, _)| definition.forbids_null(*index)) {
        for partition in rows.partitions() {
            if has_null(partition, &partition.columns[place])? {
                let (table, column) = (&definition.name, &definition.columns[index]);
                let constraint = if column.not_null { "NOT NULL" } else { "PRIMARY KEY" };
                let message = format!(
                    "{constraint} constraint failed: column \"{}\" of table \"{table}\" cannot be NULL",
                    column.name
                );
                return Err(Error::new(ErrorKind::Constraint, message));
            }
        }
    }
    Ok(())
}

/// A column keeps its flags when its last NULL is updated or deleted, so the rows must say.
fn has_null(partition: &Partition, slot: &ColumnSlot) -> Result<bool> {
    if slot.summary().null_count == 0 {
        return Ok(false);
    }
    let column = slot.held().first().map_or_else(|| slot.get(), Ok)?;
    let (column, live) = (column.open()?, partition.liveness()?);
    for row in 0..partition.rows {
        if column.get(row)?.is_null() && live.has(row)? {
            return Ok(true);
        }
    }
    Ok(false)
}
