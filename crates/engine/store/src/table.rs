//! One snapshot of one table.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, OnceLock};

use fuselane_types::{
    ColumnStatistics, Error, Field, Result, Shredded, Table, TableDefinition, Value,
};

use crate::partition::{ColumnSlot, DELETED, Partition};
use crate::{RowId, StoredColumn, TableBuilder};

/// An immutable snapshot, cheap to clone.
#[derive(Clone)]
pub struct StoredTable(pub(crate) Arc<Contents>);

/// Tells a snapshot of a table from all others, for as long as it is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TableId(usize);

pub(crate) struct Contents {
    pub definition: Arc<TableDefinition>,
    fields: Vec<Field>,
    /// At least one.
    partitions: Vec<Partition>,
    pub dense: OnceLock<StoredTable>,
    shredded: OnceLock<Option<Shredded>>,
}

pub(crate) fn row_id(partition: usize, row: usize) -> RowId {
    (partition as RowId) << 32 | row as RowId
}

/// The number of a row's partition, and its number within that.
pub(crate) fn place_of(id: RowId) -> (usize, usize) {
    ((id >> 32) as usize, id as u32 as usize)
}

impl StoredTable {
    pub fn id(&self) -> TableId {
        TableId(Arc::as_ptr(&self.0).addr())
    }

    /// A table with no rows.
    pub fn empty(definition: TableDefinition) -> Result<Self> {
        definition.validate()?;
        let bare = TableBuilder::new(&definition.name.name, &definition.fields()).finish(1)?;
        let partition = Partition::new(&definition, 0, bare.0.partitions[0].columns.clone());
        Ok(Self::assemble(Arc::new(definition), vec![partition]))
    }

    /// A table without constraints.
    pub(crate) fn from_columns(
        name: &str,
        fields: &[Field],
        rows: usize,
        columns: impl IntoIterator<Item: Into<ColumnSlot>>,
    ) -> Self {
        let definition = TableDefinition::from_fields(name, fields);
        let partition =
            Partition::new(&definition, rows, columns.into_iter().map(Into::into).collect());
        Self::assemble(Arc::new(definition), vec![partition])
    }

    pub(crate) fn assemble(definition: Arc<TableDefinition>, partitions: Vec<Partition>) -> Self {
        let fields = definition.fields();
        Self(Arc::new(Contents {
            definition,
            fields,
            partitions,
            dense: OnceLock::new(),
            shredded: OnceLock::new(),
        }))
    }

    pub(crate) fn with_partitions(&self, partitions: Vec<Partition>) -> Self {
        Self::assemble(self.shared_definition(), partitions)
    }

    pub fn definition(&self) -> &TableDefinition {
        &self.0.definition
    }

    pub fn shared_definition(&self) -> Arc<TableDefinition> {
        Arc::clone(&self.0.definition)
    }

    /// Deleted rows do not count.
    pub fn row_count(&self) -> usize {
        self.partitions().iter().map(|partition| partition.rows - partition.deleted_rows).sum()
    }

    pub fn partitions(&self) -> &[Partition] {
        &self.0.partitions
    }

    /// The only partition. Generated code addresses only tables that have no more.
    pub fn sole(&self) -> Result<&Partition> {
        let several =
            || Error::internal(format!("table \"{}\" has several partitions", self.name()));
        if let [sole] = self.partitions() { Ok(sole) } else { Err(several()) }
    }

    /// Whether its rows are numbered from 0 without gaps.
    pub fn is_dense(&self) -> bool {
        matches!(self.partitions(), [Partition { deleted: None, .. }])
    }

    /// The name of a column, which may be a partition's [`deleted_column`](Partition::deleted_column).
    pub fn column_name(&self, index: usize) -> &str {
        self.0.fields.get(index).map_or(DELETED.0, |field| &field.name)
    }

    /// A column's value in each row, in order, all read and verified.
    pub fn column(&self, index: usize) -> Result<Arc<StoredColumn>> {
        self.dense_column(index)?.read().map(Arc::new)
    }

    /// Some of the columns, as a table without constraints.
    pub fn select_columns(&self, columns: &[usize]) -> Self {
        let fields: Vec<_> = columns.iter().map(|&at| self.0.fields[at].clone()).collect();
        let definition = TableDefinition::from_fields(self.name(), &fields);
        let select = |all: &Partition| Partition {
            deleted: all.deleted.clone(),
            deleted_rows: all.deleted_rows,
            ..Partition::new(
                &definition,
                all.rows,
                columns.iter().map(|&at| all.columns[at].clone()).collect(),
            )
        };
        let partitions = self.partitions().iter().map(select).collect();
        Self::assemble(Arc::new(definition), partitions)
    }

    /// Whether both are the very same snapshot.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Table for StoredTable {
    fn name(&self) -> &str {
        &self.0.definition.name.name
    }

    fn fields(&self) -> &[Field] {
        &self.0.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.row_count() as f64
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        let summaries = self
            .partitions()
            .iter()
            .filter_map(|own| Some(Cow::Borrowed(own.columns.get(column)?.summary())));
        let Some(summary) =
            summaries.reduce(|a, b| Cow::Owned(a.into_owned().followed_by(&b, None)))
        else {
            return ColumnStatistics::default();
        };
        let mut statistics =
            summary.to_statistics(self.partitions().iter().map(|own| own.rows).sum());
        let values = (self.estimated_rows() * (1.0 - statistics.null_fraction)).round();
        let slot = self.sole().ok().and_then(|sole| sole.columns.get(column));
        let is_key = self.0.definition.is_key(column)
            || matches!(slot, Some(ColumnSlot::Ready(own)) if own.has_unique_codes());
        statistics.unique |= is_key;
        statistics.distinct =
            Some(if is_key { values } else { values.min(summary.distinct as f64) });
        statistics
    }

    fn is_guessed(&self, column: usize) -> bool {
        self.0.definition.columns[column].widens
    }

    fn shredded(&self) -> Option<Shredded> {
        self.0.shredded.get_or_init(|| self.with_pieces()).clone()
    }

    fn identity(&self) -> *const () {
        Arc::as_ptr(&self.0).cast()
    }

    fn sample(&self, column: usize) -> Option<&[Value]> {
        self.sole()
            .ok()?
            .columns
            .get(column)
            .filter(|it| it.pieces().is_none())?
            .get()
            .ok()?
            .sample()
            .ok()
    }
}

impl fmt::Debug for StoredTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StoredTable({}, {} rows)", self.name(), self.row_count())
    }
}
