//! Adding rows from Rust.

use std::fmt;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use fuselane_formats::{normalise_batch, sql_fields};
use fuselane_functions::cast;
use fuselane_sql::holds;
use fuselane_types::arrow::{arrow_schema, build_array, datum_at};
use fuselane_types::{Arena, DataType, Datum, Digits, Error, Field, TableDefinition};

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
    /// Its whole name, in SQL.
    table_sql: String,
    /// Rows that are not in a batch yet.
    pending: Listing,
    batches: Vec<RecordBatch>,
    /// For each column, whether it widens to hold a value.
    widens: Vec<bool>,
}

impl Appender {
    pub(crate) fn new(
        connection: Connection,
        table_sql: String,
        definition: &TableDefinition,
    ) -> Self {
        let pending = Listing { fields: definition.fields(), rows: Vec::new() };
        let widens = definition.columns.iter().map(|column| column.widens).collect();
        Self {
            connection,
            table: definition.name.to_string(),
            table_sql,
            pending,
            batches: Vec::new(),
            widens,
        }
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
            session.insert_from(&self.table_sql, Arc::new(rows), cancellation)
        })
    }

    fn add_row(&mut self, row: &[Value]) -> fuselane_types::Result<()> {
        self.check_width(row.len())?;
        if self.pending.rows.len() == ROWS_PER_BATCH {
            self.seal()?;
        }
        let arena = Arena::new();
        for (at, value) in row.iter().enumerate() {
            if self.widens[at] {
                let (datum, from) = value.to_datum(&arena)?;
                self.make_room(at, datum, from)?;
            }
        }
        let values = row.iter().zip(&self.pending.fields).map(|(value, field)| {
            let (datum, data_type) = value.to_datum(&arena)?;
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
        for (at, array) in arrays.iter_mut().enumerate() {
            let from = given[at].data_type;
            if self.widens[at] && from != self.pending.fields[at].data_type {
                for row in 0..array.len() {
                    self.make_room(at, datum_at(array, from, row), from)?;
                }
            }
            *array = convert_array(array, from, &self.pending.fields[at])?;
        }
        self.batches.push(new_batch(&self.pending.fields, arrays)?);
        Ok(())
    }

    /// From the first value that a widening column does not hold, its values are gathered as text,
    /// which keeps every digit until `finish`.
    fn make_room(
        &mut self,
        at: usize,
        value: Datum<'_>,
        from: DataType,
    ) -> fuselane_types::Result<()> {
        let field = &self.pending.fields[at];
        let own = field.data_type;
        if own != DataType::Text && holds(own, value, from) {
            return Ok(());
        }
        match from.is_numeric() || from == DataType::Text {
            true => _ = Digits::of(value, from).map_err(|error| in_column(field, &error))?,
            false if value.is_null() => {}
            false => return Err(in_column(field, &Error::data(format!("{from} is no number")))),
        }
        if own != DataType::Text {
            self.seal()?;
            self.pending.fields[at].data_type = DataType::Text;
            for batch in &mut self.batches {
                let mut arrays = batch.columns().to_vec();
                arrays[at] = convert_array(&arrays[at], own, &self.pending.fields[at])?;
                *batch = new_batch(&self.pending.fields, arrays)?;
            }
        }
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
    cast(value, from, to.data_type, arena).map_err(|error| in_column(to, &error))
}

fn convert_array(array: &ArrayRef, from: DataType, to: &Field) -> fuselane_types::Result<ArrayRef> {
    if from == to.data_type {
        return Ok(array.clone());
    }
    let arena = Arena::new();
    let values = (0..array.len()).map(|row| convert(datum_at(array, from, row), from, to, &arena));
    build_array(to.data_type, values.collect::<fuselane_types::Result<Vec<_>>>()?.into_iter())
}

fn new_batch(fields: &[Field], arrays: Vec<ArrayRef>) -> fuselane_types::Result<RecordBatch> {
    RecordBatch::try_new(arrow_schema(fields), arrays).map_err(Error::internal)
}

fn in_column(field: &Field, error: &Error) -> Error {
    Error::new(error.kind(), format!("column \"{}\": {error}", field.name))
}
