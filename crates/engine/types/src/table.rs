//! Sources and sinks of rows. Rows travel as Arrow batches, each SQL type in one Arrow type.

use std::any::Any;
use std::fmt::Debug;

use std::sync::Arc;

use arrow_array::RecordBatch;

use crate::{DataType, Decoding, Result, RowFilter, Value};

/// The most columns that a table, a file or a query can have. Wide scientific files have tens of
/// thousands.
pub const MAX_COLUMNS: usize = 250_000;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub name: String,
    pub data_type: DataType,
}

/// What is known of a column. The flags are proofs that results may rest on; the rest are estimates.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnStatistics {
    /// No value is NULL.
    pub never_null: bool,
    /// No two values other than NULL are equal.
    pub unique: bool,
    /// No value is NULL, and none is less than the one before it.
    pub sorted: bool,
    pub null_fraction: f64,
    pub distinct: Option<f64>,
    pub min: Option<Value>,
    pub max: Option<Value>,
}

/// An unchanging set of rows that a query can scan: a snapshot of a stored table, or files.
pub trait Table: Any + Debug + Send + Sync {
    fn name(&self) -> &str;
    fn fields(&self) -> &[Field];
    fn estimated_rows(&self) -> f64;
    fn statistics(&self, column: usize) -> ColumnStatistics;

    /// Equal for two handles on the very same rows, for as long as both live.
    fn identity(&self) -> *const () {
        std::ptr::from_ref(self).cast()
    }

    /// The column's values in a uniform sample of rows, the same rows for every column.
    fn sample(&self, _column: usize) -> Option<&[Value]> {
        None
    }

    /// Whether the column's type comes from its values, and nobody chose it.
    fn is_guessed(&self, _column: usize) -> bool {
        false
    }

    /// What opens the table again, if it is made of files.
    fn file_arguments(&self) -> Option<&FileArguments> {
        None
    }

    /// Names the indexes that pick the rows, if not all are read.
    fn indexes_used(&self) -> Option<String> {
        None
    }

    /// The same rows with the pieces of their structs as columns, if the table can give those.
    fn shredded(&self) -> Option<Shredded> {
        None
    }

    /// What it takes to read these columns of a file, for a plan's text.
    fn reading_note(&self, _columns: &[usize]) -> Option<String> {
        None
    }

    /// The way to read a table that is not in the store.
    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        None
    }
}

#[derive(Clone, Debug)]
pub struct Shredded {
    pub table: Arc<dyn Table>,
    /// Where to read each of the original columns, which `table` also has at their old positions.
    pub columns: crate::nested::PiecePlaces,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileArguments {
    pub paths: Vec<String>,
    pub options: Vec<(String, String)>,
}

/// The query drops every row whose value in `column` is NULL or outside these inclusive bounds.
#[derive(Clone, Debug, PartialEq)]
pub struct ColumnBound {
    pub column: usize,
    pub min: Option<Value>,
    pub max: Option<Value>,
}

/// What a source's metadata says of every value in a column. It may lie, so whoever relies on it
/// checks the values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Declared {
    /// For a type that is held as integers.
    pub range: Option<(i128, i128)>,
    pub never_null: bool,
}

impl Declared {
    /// What holds of the rows of both.
    pub fn union(self, other: Self) -> Self {
        let range = self.range.zip(other.range).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)));
        Self { range, never_null: self.never_null && other.never_null }
    }
}

pub type BatchReader<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

/// Rows in parts that threads read side by side, any number of times.
pub trait BatchSource: Send + Sync {
    fn part_count(&self) -> usize;

    fn declared(&self, _column: usize) -> Declared {
        Declared::default()
    }

    /// From now on nothing is declared, and no row is skipped on the word of statistics.
    fn distrust_statistics(&self) {}

    /// Whether a column costs nothing unless it is read, and little in the rows that bounds exclude.
    fn is_columnar(&self) -> bool {
        false
    }

    /// Streams `columns` of one part, in the order asked. With no columns, batches still have
    /// their row counts. The source may use `bounds` to skip rows, and need not.
    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>>;

    /// As `read`, for a statement's scan.
    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        self.read(part, columns, &filter.bounds)
    }

    /// Starts to fetch `columns`, if they are far away and small. A scan of them is coming.
    fn expect(&self, _columns: &[usize]) {}

    /// The number of rows, if it is known without reading any.
    fn stated_rows(&self) -> Option<u64> {
        None
    }

    /// What statistics say of a column in one part. For all parts, only statistics that are known
    /// to be exact.
    fn summary(&self, _part: Option<usize>, _column: usize) -> Option<Summary> {
        None
    }

    /// The texts of a column in order, if all its values are known to be among a few.
    fn entries(&self, _column: usize) -> Option<Arc<[Value]>> {
        None
    }

    /// The same table, with INTEGER positions among their `entries` in the place of these columns.
    fn with_codes(&self, _columns: &[usize]) -> Option<Arc<dyn Table>> {
        None
    }

    /// The same table with a row for each element of these equally long lists, whose places the
    /// elements take. `None` unless it can be read so without making the lists.
    fn unnested(&self, _lists: &[usize]) -> Option<Arc<dyn Table>> {
        None
    }

    /// Known only for a columnar file.
    fn decoding(&self, _column: usize) -> Option<Decoding> {
        None
    }
}

/// NULL stands for an end that is not known.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub min: Value,
    pub max: Value,
    pub nulls: Option<u64>,
}

/// Sorting batches by this key puts their rows in order. Keys have gaps.
pub type BatchOrder = (u64, u64);

/// Takes batches from many threads at once, in any order.
pub trait BatchSink: Sync {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()>;

    /// Promises that every batch with a key below `order` has been pushed, so that a sink that
    /// needs its rows in order can pass those on. Without it, such a sink holds the whole result.
    fn complete_before(&self, _order: BatchOrder) -> Result<()> {
        Ok(())
    }
}
