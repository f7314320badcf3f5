//! What a commit does to a table: it compacts partitions, folds changes in, and writes new rows.

use std::sync::Arc;

use fuselane_types::{Error, ErrorKind, Result, Table};

use super::{column, rewrite};
use crate::file::{DatabaseFile, Origin};
use crate::partition::{ColumnSlot, Partition};
use crate::{Column, MAX_ROWS, StoredTable, parallel};

/// A partition is compacted once more than one row in this many is deleted.
const ROWS_PER_DELETED: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Settling {
    /// Before a commit, to get rows out of memory. Rows keep their ids.
    Ahead,
    Commit,
    /// Leaves no deleted row, and no worn column.
    Vacuum,
}

impl StoredTable {
    pub(crate) fn origin(&self, file: Option<&Arc<DatabaseFile>>, column: usize) -> Option<Origin> {
        file.map(|file| {
            Origin::new(file, "column", self.column_name(column), &self.definition().name)
        })
    }

    pub(crate) fn is_format_1(&self) -> bool {
        matches!(self.partitions()[0].columns.first(), Some(ColumnSlot::Format1(_)))
    }

    /// The same rows, ready to be recorded in the file if there is one. None if they are so already.
    pub(crate) fn settled(
        &self,
        file: Option<&Arc<DatabaseFile>>,
        how: Settling,
    ) -> Result<Option<Self>> {
        let (mut partitions, mut has_changed) = (Vec::new(), false);
        for old in self.partitions() {
            if how != Settling::Ahead && old.rows == old.deleted_rows && self.partitions().len() > 1
            {
                has_changed = true;
                continue;
            }
            let new = self.settled_partition(old, file, how)?;
            has_changed |= new.is_some();
            partitions.push(new.unwrap_or_else(|| old.clone()));
        }
        if partitions.is_empty() {
            let empty = Self::empty(self.definition().clone())?;
            return Ok(empty.settled(file, how)?.or(Some(empty)));
        }
        Ok(has_changed.then(|| self.with_partitions(partitions)))
    }

    fn settled_partition(
        &self,
        old: &Partition,
        file: Option<&Arc<DatabaseFile>>,
        how: Settling,
    ) -> Result<Option<Partition>> {
        let compacts = match how {
            Settling::Ahead => false,
            Settling::Commit => old.deleted_rows * ROWS_PER_DELETED > old.rows,
            Settling::Vacuum => old.deleted_rows > 0,
        };
        let count = old.columns.len() + usize::from(old.deleted.is_some() && !compacts);
        let settle_column = |column: &Column, index: usize, is_old: bool| {
            let origin = || self.origin(file, index);
            if compacts || (how == Settling::Vacuum && column.is_worn()) {
                let fresh = live_column(old, column, origin().as_ref())?;
                return Ok(Some(fresh.settled(origin().as_ref(), true)?.unwrap_or(fresh)));
            } else if column.is_settled(file.is_some()) {
                return Ok(None);
            }
            let is_evicted =
                how == Settling::Ahead || file.is_some_and(|it| !it.device.is_durable());
            column.settled(origin().as_ref(), !is_evicted && !is_old)
        };
        let settle = |index: usize| -> Result<Option<ColumnSlot>> {
            if let Some(mut pieces) = self.pieces_to_settle(old, index, file)? {
                let mut has_changed = old.columns[index].pieces().is_none();
                for piece in &mut pieces {
                    if let Some(new) = settle_column(piece, index, false)? {
                        (*piece, has_changed) = (new.into(), true);
                    }
                }
                return Ok(has_changed
                    .then(|| ColumnSlot::of_pieces(old.columns[index].data_type(), pieces)));
            }
            let (column, is_old) = match old.columns.get(index) {
                Some(ColumnSlot::Format1(column)) => (column.load()?, true),
                _ => (Arc::clone(old.column(index)?), false),
            };
            Ok(settle_column(&column, index, is_old)?.map(Into::into))
        };
        let work = |slot: &ColumnSlot| {
            slot.held().iter().map(|own| own.values.fresh_rows()).sum::<usize>()
        };
        let threads =
            parallel::threads_for(old.columns.iter().map(work).sum(), parallel::threads());
        let mut settled =
            parallel::try_map(if file.is_some() { threads } else { 1 }, 0..count, settle)?;
        if !compacts && settled.iter().all(Option::is_none) {
            return Ok(None);
        }
        let marks = settled.split_off(old.columns.len()).pop().flatten();
        let marks = marks.map(|marks| marks.get().cloned()).transpose()?;
        let columns = settled
            .into_iter()
            .zip(&old.columns)
            .map(|(new, old)| new.unwrap_or_else(|| old.clone()));
        let mut new = match compacts {
            true => {
                Partition::new(self.definition(), old.rows - old.deleted_rows, columns.collect())
            }
            false => Partition {
                columns: columns.collect(),
                deleted: marks.or_else(|| old.deleted.clone()),
                ..old.clone()
            },
        };
        if compacts || self.is_format_1() {
            super::cover_indexes(self.definition(), &mut new, parallel::threads())?;
        }
        Ok(Some(new))
    }

    /// A column's values in the rows that are not deleted.
    pub(crate) fn dense_column(&self, index: usize) -> Result<Arc<Column>> {
        if self.is_dense() {
            return self.partitions()[0].column(index).cloned();
        } else if self.row_count() > MAX_ROWS {
            let message = format!(
                "this takes at most {MAX_ROWS} rows, and table \"{}\" has more",
                self.name()
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let mut parts =
            self.partitions().iter().map(|own| live_column(own, own.column(index)?, None));
        let first = parts.next().ok_or_else(|| Error::internal("a table has no partition"))?;
        parts
            .try_fold(first?, |all, part| column::append(&all, &part?, parallel::threads()))
            .map(Arc::new)
    }

    /// The same rows, numbered from 0 without gaps. That takes a copy, unless they are so already.
    pub fn dense(&self) -> Result<Self> {
        if self.is_dense() {
            return Ok(self.clone());
        } else if self.0.dense.get().is_none() {
            let columns =
                (0..self.fields().len()).map(|index| self.dense_column(index).map(Into::into));
            let mut all = Partition::new(
                self.definition(),
                self.row_count(),
                columns.collect::<Result<_>>()?,
            );
            super::cover_indexes(self.definition(), &mut all, parallel::threads())?;
            self.0.dense.get_or_init(|| self.with_partitions(vec![all]));
        }
        Ok(self.0.dense.wait().clone())
    }
}

/// A partition's column without the deleted rows, encoded afresh in pieces that fit memory.
fn live_column(partition: &Partition, old: &Column, file: Option<&Origin>) -> Result<Column> {
    let threads = parallel::threads();
    let mut all = rewrite::without(&old.slice(0..0)?.read()?, None, 1)?;
    for (number, rows) in column::chunks(old, 0..partition.rows).enumerate() {
        if number > 0 {
            all = all.written_ahead(file)?;
        }
        let marks = partition.marks(rows.clone())?;
        if marks.as_ref().is_none_or(|marks| marks.contains(&false)) {
            let live = rewrite::without(&old.slice(rows)?.read()?, marks.as_deref(), threads)?;
            all = column::append(&all, &live, threads)?;
        }
    }
    Ok(all)
}
