//! Bulk loading. Each batch is narrowed by the thread that pushes it, into pieces with encodings
//! of their own; at the end the pieces of a column are merged into one array. A load that would not
//! fit in memory is merged in chunks, each of which goes to the database's file.

mod column;
mod dictionary;
mod ints;
mod merged_text;
mod text;

use std::cmp::Reverse;
use std::sync::{Arc, Mutex, OnceLock};

use arrow_array::RecordBatch;
use fuselane_resources::{Share, blocking, lock};
use fuselane_tuning::sizes::PARTITION_ROWS;
use fuselane_types::{BatchOrder, BatchSink, Error, ErrorKind, Field, Result};

use self::column::Merging;
pub(crate) use self::column::{ColumnBuilder, Fit};
use crate::buffer::{Buffer, BufferMut};
use crate::change::Settling;
use crate::codes::CodeArray;
use crate::file::DatabaseFile;
use crate::memory::{Arena, chunk_bytes, heap_bytes};
use crate::strings::StringArray;
use crate::{ChangeOptions, Column, StoredTable, parallel, scratch};

/// From this many rows the threads share a column.
const LONG_COLUMN_ROWS: usize = 1 << 17;

/// A column's values, side by side in memory.
pub(crate) enum Encoding {
    Int { codes: CodeArray, base: i128, min: i128, max: i128 },
    Float(Buffer),
    Dictionary { codes: CodeArray, entries: StringArray, sorted: bool },
    Strings(StringArray),
}

/// The file of a database, into whose free space a load may write before it commits. A database in
/// memory has none, and its loads make temporary ones.
#[derive(Clone)]
pub struct Overflow(pub(crate) Option<Arc<DatabaseFile>>);

/// Makes a table without constraints out of Arrow batches of the canonical or compact types.
pub struct TableBuilder {
    name: String,
    fields: Vec<Field>,
    columns: Vec<ColumnBuilder>,
    /// Without a file: what gathers before it makes a temporary one, if it can.
    first_bytes: Option<usize>,
    file: OnceLock<Arc<DatabaseFile>>,
    chunk_bytes: usize,
    batches: Mutex<Batches>,
    /// The chunks that have been merged.
    done: Mutex<Option<StoredTable>>,
}

#[derive(Default)]
struct Batches {
    /// The order and the rows of each that is in no chunk yet.
    waiting: Vec<(BatchOrder, usize)>,
    waiting_rows: usize,
    all_rows: usize,
}

impl TableBuilder {
    /// The narrowed rows count against the memory of the statement that this thread has entered.
    pub fn new(name: &str, fields: &[Field]) -> Self {
        let memory = Share::current().memory();
        let operator: Arc<str> = format!("loading table \"{name}\"").into();
        let column = |field: &Field| {
            ColumnBuilder::in_arena(
                field.data_type,
                Arena::paid_by(memory.clone(), operator.clone(), heap_bytes(fields.len())),
            )
        };
        Self {
            name: name.into(),
            fields: fields.into(),
            columns: fields.iter().map(column).collect(),
            first_bytes: None,
            file: OnceLock::new(),
            chunk_bytes: chunk_bytes(),
            batches: Mutex::default(),
            done: Mutex::default(),
        }
    }

    /// Lets rows that do not fit in memory go to the file that they are meant for.
    pub fn overflowing_to(self, overflow: Option<Overflow>) -> Self {
        match overflow {
            Some(Overflow(Some(file))) => Self { file: file.into(), ..self },
            Some(Overflow(None)) => Self { first_bytes: scratch::resident_bytes(), ..self },
            None => self,
        }
    }

    /// The rows pushed so far.
    pub fn row_count(&self) -> usize {
        lock(&self.batches).all_rows
    }

    pub fn finish(self, threads: usize) -> Result<StoredTable> {
        let done = lock(&self.done).take();
        self.merge_chunk(done, (u64::MAX, u64::MAX), threads)
    }

    /// `done`, followed by the waiting batches that come before `end`.
    fn merge_chunk(
        &self,
        done: Option<StoredTable>,
        end: BatchOrder,
        threads: usize,
    ) -> Result<StoredTable> {
        let mut batches = lock(&self.batches);
        let rows = batches.waiting.extract_if(.., |batch| batch.0 < end).map(|batch| batch.1).sum();
        batches.waiting_rows -= rows;
        drop(batches);
        let columns = self.merge_columns(rows, end, threads)?;
        if columns.iter().any(|column| column.row_count() != rows) {
            return Err(Error::internal("a table was finished after a batch was refused"));
        }
        let chunk = StoredTable::from_columns(&self.name, &self.fields, rows, columns);
        let done = match done {
            None if rows <= PARTITION_ROWS.get() => return Ok(chunk),
            None => Self::new(&self.name, &self.fields).finish(1)?,
            Some(done) => done,
        };
        done.append(&chunk, &ChangeOptions { threads, collation_key: None })
    }

    fn merge_columns(&self, rows: usize, end: BatchOrder, threads: usize) -> Result<Vec<Column>> {
        let sizes = Vec::from_iter(self.columns.iter().map(ColumnBuilder::new_bytes));
        let mut columns =
            Vec::from_iter(self.columns.iter().map(|it| it.split_off(end)).enumerate());
        // The others then fill the phases of the largest that have work for only one thread.
        columns.sort_by_key(|(position, _)| Reverse(sizes[*position]));
        let threads = parallel::threads_for(rows * columns.len(), threads);
        let (across, within) = match 2 * sizes.iter().sum::<usize>() <= self.chunk_bytes {
            _ if rows < LONG_COLUMN_ROWS => (threads, 1),
            true => (threads, threads),
            // Only one is held twice at a time.
            false => (1, threads),
        };
        let zeroed = if self.file.get().is_some() {
            BufferMut::on_small_pages
        } else {
            BufferMut::for_memory
        };
        let merge = |(position, column): (usize, ColumnBuilder)| {
            Ok((position, column.merge_as(Fit::Tight, Merging { threads: within, zeroed })?))
        };
        let merged = parallel::try_map(across, columns, merge)?;
        let mut all = parallel::try_map(threads, merged, |(at, it)| Ok((at, it.analyze()?)))?;
        all.sort_by_key(|(position, _)| *position);
        Ok(all.into_iter().map(|(_, column)| column).collect())
    }

    fn outgrows_memory(&self) -> bool {
        let Some(most) = self.file.get().map(|_| self.chunk_bytes).or(self.first_bytes) else {
            return false;
        };
        let bytes: usize = self.columns.iter().map(ColumnBuilder::new_bytes).sum();
        // The query that makes the rows may hold much of the memory.
        let is_short = || Share::current().memory().is_short(|| bytes);
        bytes >= most || bytes >= scratch::LEAST_TABLE_BYTES && is_short()
    }

    /// Whether a chunk has gathered.
    fn is_full(&self) -> bool {
        let rows = lock(&self.batches).waiting_rows;
        rows >= PARTITION_ROWS.get() / 2 || self.outgrows_memory()
    }
}

impl BatchSink for TableBuilder {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        let name = &self.name;
        if batch.num_columns() != self.columns.len() {
            let (given, wanted) = (batch.num_columns(), self.columns.len());
            let message = format!("table \"{name}\" has {wanted} columns, but {given} were given");
            return Err(Error::binding(message));
        }
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let mut batches = lock(&self.batches);
        batches.waiting.push((order, batch.num_rows()));
        batches.waiting_rows += batch.num_rows();
        batches.all_rows += batch.num_rows();
        drop(batches);
        for (index, (column, array)) in self.columns.iter().zip(batch.columns()).enumerate() {
            column.push_array(order, array).map_err(|error| {
                let column = &self.fields[index].name;
                match error.kind() {
                    ErrorKind::Limit | ErrorKind::Cancelled => error,
                    kind => Error::new(kind, format!("column \"{column}\": {}", error.message())),
                }
            })?;
        }
        Ok(())
    }

    /// One thread merges a chunk, while the others gather the next and then wait for it.
    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        if !self.is_full() {
            return Ok(());
        }
        let mut done = blocking(|| lock(&self.done));
        let batches = lock(&self.batches);
        let complete: usize =
            batches.waiting.iter().filter(|batch| batch.0 < order).map(|batch| batch.1).sum();
        let is_worth_it = 4 * complete >= batches.waiting_rows;
        drop(batches);
        if is_worth_it && self.is_full() {
            if self.file.get().is_none() && self.outgrows_memory() {
                _ = self.file.set(scratch::create()?);
            }
            let table = self.merge_chunk(done.take(), order, parallel::threads())?;
            *done = table.settled(self.file.get(), Settling::Ahead)?.or(Some(table));
        }
        Ok(())
    }
}
