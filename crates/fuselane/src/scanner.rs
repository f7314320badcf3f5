//! Tables whose rows the program reads, knowing what each query needs of them.

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use fuselane_formats::{normalise_batch, sql_fields};
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, Datum, Error, Field, Table,
};

use crate::connection::check_has_columns;
use crate::guard::guarded;
use crate::rows::ASSUMED_ROWS_PER_PART;
use crate::{Connection, Result, Value};

/// A source of rows for [`Connection::register_scanner`].
pub trait Scanner: Send + Sync + 'static {
    /// All the columns.
    fn schema(&self) -> SchemaRef;

    /// How many parts there are. Threads read them side by side.
    fn parts(&self) -> usize;

    /// About how many rows there are in all, if that is known.
    fn rows(&self) -> Option<u64> {
        None
    }

    /// The rows of one part, with just `columns`, in that order. Without columns only the number of
    /// rows matters. Rows outside `bounds` may be left out, and need not be.
    fn scan(&self, part: usize, columns: &[usize], bounds: &[Bound]) -> Result<Batches<'_>>;
}

/// What a [`Scanner`] reads.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

/// The query drops each row whose value in a column is NULL, or outside these inclusive limits.
/// Text is compared by its bytes, and NaN is the largest float.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bound {
    /// Its position in the schema.
    pub column: usize,
    /// The least value, if there is a limit.
    pub min: Option<Value>,
    /// The greatest value, if there is a limit.
    pub max: Option<Value>,
}

impl Connection {
    /// As [`register`](Self::register), for a source that can skip columns and rows.
    pub fn register_scanner(&self, name: &str, scanner: impl Scanner) -> Result<()> {
        let schema = scanner.schema();
        check_has_columns(name, &schema)?;
        let (fields, scanner) = (sql_fields(&schema), Box::new(scanner));
        self.register_table(Arc::new(ScannedTable { name: name.to_owned(), fields, scanner }));
        Ok(())
    }
}

struct ScannedTable {
    name: String,
    fields: Vec<Field>,
    scanner: Box<dyn Scanner>,
}

impl ScannedTable {
    fn bound(&self, ColumnBound { column, min, max }: &ColumnBound) -> Bound {
        let data_type = self.fields[*column].data_type;
        let limit = |limit: &Option<fuselane_types::Value>| match limit.as_ref()?.as_datum() {
            // The end of a prefix need not be text.
            Datum::Bytes(bytes) if str::from_utf8(bytes).is_err() => None,
            datum => Some(Value::from_datum(datum, data_type)),
        };
        Bound { column: *column, min: limit(min), max: limit(max) }
    }

    fn normalised(
        &self,
        batch: RecordBatch,
        columns: &[usize],
    ) -> fuselane_types::Result<RecordBatch> {
        if columns.is_empty() {
            return batch.project(&[]).map_err(Error::internal);
        }
        let (given, wanted) =
            (sql_fields(batch.schema_ref()), columns.iter().map(|&at| &self.fields[at]));
        if !given.iter().map(|field| field.data_type).eq(wanted.map(|field| field.data_type)) {
            return Err(Error::data(format!("a part of \"{}\" has another schema", self.name)));
        }
        normalise_batch(&batch)
    }
}

impl fmt::Debug for ScannedTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ScannedTable").field(&self.name).finish()
    }
}

impl Table for ScannedTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        let assumed = self.scanner.parts() as f64 * ASSUMED_ROWS_PER_PART;
        self.scanner.rows().map_or(assumed, |rows| rows as f64)
    }

    fn statistics(&self, _: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl BatchSource for ScannedTable {
    fn part_count(&self) -> usize {
        self.scanner.parts()
    }

    fn is_columnar(&self) -> bool {
        true
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> fuselane_types::Result<BatchReader<'_>> {
        let bounds: Vec<_> = bounds.iter().map(|bound| self.bound(bound)).collect();
        let start = || self.scanner.scan(part, columns, &bounds).map_err(|error| error.0);
        let (batches, columns) = (guarded(start).map_err(|error| error.0)?, columns.to_vec());
        let filled = batches.filter(|batch| !batch.as_ref().is_ok_and(|it| it.num_rows() == 0));
        Ok(Box::new(
            filled.map(move |batch| self.normalised(batch.map_err(|error| error.0)?, &columns)),
        ))
    }
}
