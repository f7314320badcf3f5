//! Adding rows from Rust.

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use fuselane_formats::{normalise_batch, sql_fields};
use fuselane_functions::cast;
use fuselane_types::arrow::{arrow_schema, build_array, datum_at};
use fuselane_types::{Arena, DataType, Datum, Error, Field};

use crate::guard::guarded;
use crate::rows::{BatchTable, Listing};
use crate::{Connection, Result, Value};

const ROWS_PER_BATCH: usize = 8192;

/// Gathers rows for one table, casting their values to its columns by position.
///
/// [`finish`](Self::finish) inserts them as one statement. Without it, none is inserted.
#[must_use = "the rows are inserted by `finish`"]
pub struct Appender {
    connection: Connection,
    table: String,
    /// Rows that are not in a batch yet.
    pending: Listing,
    batches: Vec<RecordBatch>,
}

impl Appender {
    pub(crate) fn new(connection: Connection, table: &str, fields: Vec<Field>) -> Self {
        let pending = Listing { fields, rows: Vec::new() };
        Self { connection, table: table.to_owned(), pending, batches: Vec::new() }
    }

    /// Adds a row with a value for each column. After an error the earlier rows are still held.
    pub fn append_row(&mut self, row: &[Value]) -> Result<()> {
        self.add_row(row).map_err(crate::Error)
    }

    /// Adds a batch with an array for each column. Arrays of the table's types are not copied.
    pub fn append_batch(&mut self, batch: &RecordBatch) -> Result<()> {
        guarded(|| self.add_batch(batch))
    }

    /// Inserts every row or, if a constraint fails, none. Returns how many.
    pub fn finish(mut self) -> Result<u64> {
        self.seal().map_err(crate::Error)?;
        let rows = BatchTable::of_batches(&self.table, self.pending.fields, self.batches);
        self.connection.with_session(|session, cancellation| {
            session.insert_from(&self.table, Arc::new(rows), cancellation)
        })
    }

    fn add_row(&mut self, row: &[Value]) -> fuselane_types::Result<()> {
        self.check_width(row.len())?;
        if self.pending.rows.len() == ROWS_PER_BATCH {
            self.seal()?;
        }
        let arena = Arena::new();
        let values = row.iter().zip(&self.pending.fields).map(|(value, field)| {
            let (datum, data_type) = value.to_datum()?;
            Ok(convert(datum, data_type, field, &arena)?.to_value())
        });
        let values = values.collect::<fuselane_types::Result<_>>()?;
        self.pending.rows.push(values);
        Ok(())
    }

    fn add_batch(&mut self, batch: &RecordBatch) -> fuselane_types::Result<()> {
        self.check_width(batch.num_columns())?;
        self.seal()?;
        let given = sql_fields(batch.schema_ref());
        let mut arrays = normalise_batch(batch)?.columns().to_vec();
        for (at, (array, field)) in arrays.iter_mut().zip(&self.pending.fields).enumerate() {
            let (from, arena) = (given[at].data_type, Arena::new());
            if from != field.data_type {
                let values = (0..array.len())
                    .map(|row| convert(datum_at(array, from, row), from, field, &arena));
                let values = values.collect::<fuselane_types::Result<Vec<_>>>()?;
                *array = build_array(field.data_type, values.into_iter())?;
            }
        }
        let batch = RecordBatch::try_new(arrow_schema(&self.pending.fields), arrays);
        self.batches.push(batch.map_err(Error::internal)?);
        Ok(())
    }

    fn check_width(&self, given: usize) -> fuselane_types::Result<()> {
        match self.pending.fields.len() {
            columns if columns == given => Ok(()),
            columns => Err(Error::binding(format!(
                "table \"{}\" has {columns} columns, but {given} were given",
                self.table
            ))),
        }
    }

    fn seal(&mut self) -> fuselane_types::Result<()> {
        self.batches.extend(self.pending.batches()?);
        self.pending.rows.clear();
        Ok(())
    }
}

impl fmt::Debug for Appender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Appender").field("table", &self.table).finish_non_exhaustive()
    }
}

fn convert<'a>(
    value: Datum<'a>,
    from: DataType,
    to: &Field,
    arena: &'a Arena,
) -> fuselane_types::Result<Datum<'a>> {
    if value.is_null() || from == to.data_type {
        return Ok(value);
    }
    cast(value, from, to.data_type, arena)
        .map_err(|error| Error::new(error.kind(), format!("column \"{}\": {error}", to.name)))
}
