//! Up to two billion rows of a table, with encodings and indexes of their own.
//!
//! A row's number addresses it in every column. A deleted row keeps its number and its values, and
//! is only marked, until the partition is compacted.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::{DataType, Error, Result, TableDefinition};

use crate::change::{KeyIndex, Shreds};
use crate::file::{DatabaseFile, OldColumn};
use crate::statistics::Summary;
use crate::{Column, ColumnData, Index, StoredColumn};

/// The name and the type of the column that marks deleted rows with 1.
pub const DELETED: (&str, DataType) = ("#deleted", DataType::UTinyInt);

#[derive(Clone)]
pub(crate) enum ColumnSlot {
    Ready(Arc<Column>),
    Shredded(Arc<Shreds>),
    Format1(Arc<OldColumn>),
}

impl ColumnSlot {
    pub fn get(&self) -> Result<&Arc<Column>> {
        match self {
            Self::Ready(column) => Ok(column),
            Self::Shredded(shreds) => shreds.whole(),
            Self::Format1(column) => column.get(),
        }
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Ready(column) => column.data_type,
            Self::Shredded(shreds) => shreds.data_type,
            Self::Format1(column) => column.data_type,
        }
    }

    pub fn summary(&self) -> &Summary {
        match self {
            Self::Ready(column) => &column.summary,
            Self::Shredded(shreds) => &shreds.summary,
            Self::Format1(column) => &column.summary,
        }
    }
}

impl From<Arc<Column>> for ColumnSlot {
    fn from(column: Arc<Column>) -> Self {
        Self::Ready(column)
    }
}

impl From<Column> for ColumnSlot {
    fn from(column: Column) -> Self {
        Self::Ready(Arc::new(column))
    }
}

#[derive(Clone)]
pub struct Partition {
    pub(crate) rows: usize,
    pub(crate) columns: Vec<ColumnSlot>,
    /// There is one just if a row is deleted.
    pub(crate) deleted: Option<Arc<Column>>,
    pub(crate) deleted_rows: usize,
    pub(crate) indexes: Vec<Index>,
    /// One for each key of the definition.
    pub(crate) key_indexes: Vec<KeyIndex>,
}

impl Partition {
    /// With its indexes still to be built.
    pub(crate) fn new(table: &TableDefinition, rows: usize, columns: Vec<ColumnSlot>) -> Self {
        let key_indexes = vec![KeyIndex::default(); table.keys.len()];
        Self {
            rows,
            columns,
            deleted: None,
            deleted_rows: 0,
            indexes: Index::unbuilt(table),
            key_indexes,
        }
    }

    /// Deleted rows count too.
    pub fn row_count(&self) -> usize {
        self.rows
    }

    /// One for each key of the definition, and then one for each of its indexes.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// The position of the column that marks deleted rows with 1, if there are any. It follows the others.
    pub fn deleted_column(&self) -> Option<usize> {
        self.deleted.as_ref().map(|_| self.columns.len())
    }

    pub fn column(&self, index: usize) -> Result<&Arc<Column>> {
        match (self.columns.get(index), &self.deleted) {
            (Some(slot), _) => slot.get(),
            (None, Some(deleted)) if index == self.columns.len() => Ok(deleted),
            _ => Err(Error::internal(format!("a table has no column {index}"))),
        }
    }

    pub(crate) fn liveness(&self) -> Result<Liveness> {
        self.deleted.as_ref().map(|deleted| deleted.open()).transpose().map(Liveness)
    }

    /// The marks of some rows, which take no memory afterwards. None if none of them is deleted.
    pub(crate) fn marks(&self, rows: Range<usize>) -> Result<Option<Vec<bool>>> {
        let Some(deleted) = &self.deleted else { return Ok(None) };
        let flags = deleted.slice(rows)?.read()?;
        let ColumnData::Int { codes, base, .. } = flags.data() else { return Ok(None) };
        let marks: Vec<bool> = (0..codes.len()).map(|row| base + codes.get(row) != 0).collect();
        Ok(marks.contains(&true).then_some(marks))
    }

    /// The file that has its rows, if changes may write to that before they are committed.
    pub(crate) fn writable_file(&self) -> Option<&Arc<DatabaseFile>> {
        self.columns.first()?.held().first()?.file().filter(|file| file.writable)
    }
}

/// Tells which of a partition's rows have not been deleted.
pub(crate) struct Liveness(Option<StoredColumn>);

impl Liveness {
    #[inline]
    pub fn has(&self, row: usize) -> Result<bool> {
        self.0
            .as_ref()
            .map_or(Ok(true), |marks| Ok(matches!(marks.get(row)?, fuselane_types::Datum::Int(0))))
    }

    pub fn retain(&self, rows: &mut Vec<u32>) -> Result<()> {
        if self.0.is_some() {
            let live =
                |row: &u32| self.has(*row as usize).map(|has| has.then_some(*row)).transpose();
            *rows = rows.iter().filter_map(live).collect::<Result<_>>()?;
        }
        Ok(())
    }
}
