//! What a statement returns.

use std::time::Duration;

use arrow_array::{Array, RecordBatch};
use arrow_schema::SchemaRef;
use fuselane_types::arrow::datum_at;
use fuselane_types::arrow::nested::{export_schema, exported_value};
use fuselane_types::json::write_json_cell;
use fuselane_types::text::write_value;
use fuselane_types::zone::{SessionZone, in_zone, session_zone};
use fuselane_types::{Datum, Field};

use crate::Value;

/// A column of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column(pub(crate) Field, SessionZone);

impl Column {
    /// It prints in the zone of the statement that this thread works for.
    pub(crate) fn new(field: Field) -> Self {
        Self(field, session_zone())
    }

    /// The name. Columns of one result may share it.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The type as SQL spells it, such as `DECIMAL(15,2)`.
    pub fn sql_type(&self) -> String {
        self.0.data_type.to_string()
    }

    /// Whether it holds integers, decimals or floats.
    pub fn is_numeric(&self) -> bool {
        self.0.data_type.is_numeric()
    }

    /// One value of this column's `array`.
    ///
    /// # Panics
    /// If the array is of another type, or has no such row.
    pub fn value(&self, array: &dyn Array, row: usize) -> Value {
        self.read(array, row, |datum| Value::from_datum(datum, self.0.data_type))
    }

    pub(crate) fn read<T>(
        &self,
        array: &dyn Array,
        row: usize,
        take: impl FnOnce(Datum) -> T,
    ) -> T {
        if !self.0.data_type.is_nested() {
            return take(datum_at(array, self.0.data_type, row));
        }
        let value = exported_value(array, self.0.data_type, row);
        take(value.expect("the array is of the column's type").as_datum())
    }

    /// Appends the text of [`value`](Self::value) without allocating it, and with a TIMESTAMPTZ in the
    /// session's time zone. For NULL it appends nothing and returns false.
    pub fn write_text(&self, array: &dyn Array, row: usize, out: &mut String) -> bool {
        self.read(array, row, |datum| {
            (!datum.is_null())
                .then(|| in_zone(self.1, || write_value(out, datum, self.0.data_type)))
                .is_some()
        })
    }

    /// Appends [`value`](Self::value) as JSON. NaN and the infinities become strings.
    pub fn write_json(&self, array: &dyn Array, row: usize, out: &mut Vec<u8>) {
        self.read(array, row, |datum| write_json_cell(out, datum, self.0.data_type))
    }
}

/// What a prepared statement takes and gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description {
    pub(crate) parameters: Vec<Column>,
    pub(crate) columns: Vec<Column>,
}

impl Description {
    /// The parameters, named `$1`, `$2` and so on. Each has the type of what it is compared with,
    /// stored in or passed to, and otherwise `VARCHAR`.
    pub fn parameters(&self) -> &[Column] {
        &self.parameters
    }

    /// The columns of the result, when the values have the parameters' types. A statement that
    /// gives no rows has none.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }
}

/// Where a statement's time went.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub(crate) plan: Duration,
    pub(crate) compile: Duration,
    pub(crate) execute: Duration,
    pub(crate) backends: String,
}

impl Profile {
    /// Binding, optimizing and planning.
    pub fn plan_time(&self) -> Duration {
        self.plan
    }

    /// Making machine code, which is not repeated while the code is cached.
    pub fn compile_time(&self) -> Duration {
        self.compile
    }

    /// Running the loops.
    pub fn execute_time(&self) -> Duration {
        self.execute
    }

    /// The back ends that ran, such as `llvm+cranelift`. Empty if the statement needed none.
    pub fn backends(&self) -> &str {
        &self.backends
    }
}

/// The whole result of a statement.
#[derive(Clone, Debug, Default)]
pub struct QueryResult {
    pub(crate) columns: Vec<Column>,
    pub(crate) batches: Vec<RecordBatch>,
    pub(crate) rows_changed: u64,
    pub(crate) is_plan: bool,
    pub(crate) profile: Profile,
}

impl QueryResult {
    pub(crate) fn new(fields: Vec<Field>, batches: Vec<RecordBatch>) -> Self {
        Self { columns: fields.into_iter().map(Column::new).collect(), batches, ..Self::default() }
    }

    /// The columns. A statement that is not a query has none.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The schema of every batch.
    pub fn schema(&self) -> SchemaRef {
        export_schema(&self.columns.iter().map(|column| column.0.clone()).collect::<Vec<_>>())
    }

    /// The rows in order, in batches of which none is empty.
    pub fn batches(&self) -> &[RecordBatch] {
        &self.batches
    }

    /// Takes the batches.
    pub fn into_batches(self) -> Vec<RecordBatch> {
        self.batches
    }

    /// The rows in order, as values.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Value>> + '_ {
        self.batches.iter().flat_map(move |batch| {
            (0..batch.num_rows()).map(move |row| {
                let columns = self.columns.iter().zip(batch.columns());
                columns.map(|(column, array)| column.value(array, row)).collect()
            })
        })
    }

    /// How many rows were returned.
    pub fn row_count(&self) -> usize {
        self.batches.iter().map(RecordBatch::num_rows).sum()
    }

    /// How many rows were inserted, updated, deleted or copied.
    pub fn rows_changed(&self) -> u64 {
        self.rows_changed
    }

    /// Whether this is the text of an `EXPLAIN`, in one row and one column.
    pub fn is_plan(&self) -> bool {
        self.is_plan
    }

    /// The times, and which back ends ran.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }
}
