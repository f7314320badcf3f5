//! Tables that are not in the store: Arrow batches that a function gives.

use std::fmt;

use arrow_array::RecordBatch;
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, DataType, Error, Field, Result, Table,
    Value,
};

/// Parts are not read to be counted, so the optimizer takes each to be of a usual size.
pub const ASSUMED_ROWS_PER_PART: f64 = 65_536.0;

type ReadPart = dyn Fn(usize) -> Result<RecordBatch> + Send + Sync;

pub struct BatchTable {
    name: String,
    fields: Vec<Field>,
    parts: usize,
    estimated_rows: f64,
    read_part: Box<ReadPart>,
}

impl BatchTable {
    /// `read_part` must give batches of exactly the Arrow types of `fields`.
    pub fn new(name: &str, fields: Vec<Field>, parts: usize, read_part: Box<ReadPart>) -> Self {
        let estimated_rows = parts as f64 * ASSUMED_ROWS_PER_PART;
        Self { name: name.to_owned(), fields, parts, estimated_rows, read_part }
    }

    pub fn of_batches(name: &str, fields: Vec<Field>, batches: Vec<RecordBatch>) -> Self {
        let estimated_rows = batches.iter().map(RecordBatch::num_rows).sum::<usize>() as f64;
        let parts = batches.len();
        let read_part = Box::new(move |part: usize| Ok(batches[part].clone()));
        Self { estimated_rows, ..Self::new(name, fields, parts, read_part) }
    }
}

impl fmt::Debug for BatchTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BatchTable").field(&self.name).finish()
    }
}

impl Table for BatchTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.estimated_rows
    }

    fn statistics(&self, _: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl BatchSource for BatchTable {
    fn part_count(&self) -> usize {
        self.parts
    }

    fn read(&self, part: usize, columns: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        let batch = (self.read_part)(part)?.project(columns).map_err(Error::internal)?;
        Ok(Box::new((batch.num_rows() > 0).then_some(Ok(batch)).into_iter()))
    }
}

/// A few rows that the catalog or a statement such as `SHOW` lists.
pub struct Listing {
    pub fields: Vec<Field>,
    pub rows: Vec<Vec<Value>>,
}

impl Listing {
    pub fn new(columns: &[(&str, DataType)], rows: impl IntoIterator<Item = Vec<Value>>) -> Self {
        let field = |&(name, data_type): &(&str, _)| Field { name: name.to_owned(), data_type };
        Self { fields: columns.iter().map(field).collect(), rows: rows.into_iter().collect() }
    }

    /// One batch, or none for no rows.
    pub fn batches(&self) -> Result<Vec<RecordBatch>> {
        if self.rows.is_empty() {
            return Ok(Vec::new());
        }
        let arrays = self.fields.iter().enumerate().map(|(index, field)| {
            build_array(field.data_type, self.rows.iter().map(|row| row[index].as_datum()))
        });
        let batch =
            RecordBatch::try_new(arrow_schema(&self.fields), arrays.collect::<Result<_>>()?);
        Ok(vec![batch.map_err(Error::internal)?])
    }
}
