//! The pieces of an earlier stage, as a table.

use std::fmt;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_schema::Schema;
use fuselane_types::arrow::arrow_schema;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, Declared, Error, ErrorKind, Field,
    Forms, Result, RowFilter, Table,
};

use super::Known;
use super::chunk::{ALIGNMENT, Chunk};
use crate::wire::{In, damaged, record};

/// Threads share a piece in parts of about so many rows.
const PART_ROWS: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct Piece {
    pub rows: u64,
    pub bytes: u64,
    /// The sum of the hashes of its rows.
    pub stamp: u64,
}

record! { Piece { rows, bytes, stamp } }

/// Gives the bytes of a piece by its position.
pub type Fetch = Box<dyn Fn(usize) -> Result<Buffer> + Send + Sync>;

pub fn changed() -> Error {
    let message = "a worker was lost, and its task gave other rows when it ran again; \
                   run the statement again";
    Error::new(ErrorKind::Io, message)
}

/// A task that fails gives pieces without any bytes.
pub fn check_stamp(piece: &Piece, bytes: &[u8]) -> Result<()> {
    if In::new(bytes).take() == Ok(piece.stamp) { Ok(()) } else { Err(changed()) }
}

pub struct Received {
    name: String,
    fields: Vec<Field>,
    known: Vec<Known>,
    pub estimated_rows: f64,
    pieces: Vec<Piece>,
    /// A piece, and one of so many shares of it.
    parts: Vec<(usize, usize, usize)>,
    fetch: Fetch,
}

impl Received {
    /// Unless its bytes are held, a piece is read at once: its task may run again meanwhile, and
    /// give the same rows in another order.
    pub fn new(
        name: String,
        (fields, known): (Vec<Field>, Vec<Known>),
        pieces: Vec<Piece>,
        is_held: bool,
        fetch: Fetch,
    ) -> Self {
        let shares = |(at, piece): (usize, &Piece)| {
            let count = if is_held { piece.rows.div_ceil(PART_ROWS) as usize } else { 1 };
            (0..count).map(move |share| (at, share, count))
        };
        let parts = pieces.iter().enumerate().flat_map(shares).collect();
        let estimated_rows = pieces.iter().map(|piece| piece.rows as f64).sum();
        Self { name, fields, known, estimated_rows, pieces, parts, fetch }
    }

    fn chunks(&self, part: usize) -> Result<Vec<Buffer>> {
        let (at, share, shares) = self.parts[part];
        let (piece, bytes) = (&self.pieces[at], (self.fetch)(at)?);
        check_stamp(piece, &bytes)?;
        let from = &mut In::new(&bytes);
        let (_, lengths): (u64, Vec<usize>) = from.take()?;
        let mut start = (bytes.len() - from.rest.len()).next_multiple_of(ALIGNMENT);
        (start + lengths.iter().sum::<usize>() == bytes.len()).then_some(()).ok_or_else(damaged)?;
        let edge = |share| lengths.len() * share / shares;
        start += lengths[..edge(share)].iter().sum::<usize>();
        let chunk = |length: &usize| {
            start += length;
            bytes.slice_with_length(start - length, *length)
        };
        Ok(lengths[edge(share)..edge(share + 1)].iter().map(chunk).collect())
    }
}

impl fmt::Debug for Received {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Received").field(&self.name).finish()
    }
}

impl Table for Received {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.estimated_rows
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.known[column].statistics.clone()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl BatchSource for Received {
    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn declared(&self, column: usize) -> Declared {
        self.known[column].declared
    }

    fn read(&self, part: usize, columns: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        self.read_compact(part, columns, &RowFilter::default())
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        let (columns, forms): (_, Forms) = (columns.to_vec(), filter.forms);
        let usual =
            arrow_schema(&Vec::from_iter(columns.iter().map(|it| self.fields[*it].clone())));
        Ok(Box::new(self.chunks(part)?.into_iter().map(move |bytes| {
            let chunk = Chunk::open(&bytes, self.fields.len())?;
            let array = |&column: &usize| chunk.array(column, self.fields[column].data_type, forms);
            let arrays = columns.iter().map(array).collect::<Result<Vec<_>>>()?;
            let fields = usual.fields().iter().zip(&arrays);
            let fields =
                fields.map(|(it, array)| (**it).clone().with_data_type(array.data_type().clone()));
            let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
            let options = RecordBatchOptions::new().with_row_count(Some(chunk.rows));
            RecordBatch::try_new_with_options(schema, arrays, &options).map_err(Error::internal)
        })))
    }
}
