//! Reads rows of one row group, a window of rows at a time: first the columns with filters, then the rest
//! for the rows that passed.

use std::ops::Range;

use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use fuselane_types::{Error, Result};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use super::ParquetScan;
use super::filter::Filter;
use super::flat::{FlatColumn, Rows};
use super::page::{Pages, Storage};
use crate::BATCH_ROWS;
use crate::arrow::normalise::normalise;
use crate::guard::damaged;
use crate::table::{compact_batch, new_batch, projected_schema};

/// Longer than a batch, so that a selective filter still gives batches of some size.
const FILTERED_WINDOW_ROWS: usize = 4 * BATCH_ROWS;

enum Column {
    Flat(Box<FlatColumn>),
    /// This column of the library's batches.
    Library(usize),
}

pub struct GroupReader<'a> {
    scan: &'a ParquetScan,
    schema: SchemaRef,
    /// Each with its number in the file's schema.
    columns: Vec<(usize, Column)>,
    filters: Vec<Filter<'a>>,
    is_compact: bool,
    library: Option<ParquetRecordBatchReader>,
    end: u32,
    window_rows: u32,
    window: Range<u32>,
    /// The library's columns in this window.
    decoded: Option<RecordBatch>,
    /// The window's rows that are wanted, unless all are.
    picked: Option<Vec<u32>>,
    /// How many of the wanted rows have been given.
    given: usize,
}

fn flat_column(columns: &mut [(usize, Column)], wanted: usize) -> Option<&mut FlatColumn> {
    columns.iter_mut().find_map(|(index, column)| match column {
        Column::Flat(flat) if *index == wanted => Some(&mut **flat),
        _ => None,
    })
}

impl<'a> GroupReader<'a> {
    pub fn new(
        scan: &'a ParquetScan,
        group: usize,
        rows: Range<u32>,
        wanted: &[usize],
        mut filters: Vec<Filter<'a>>,
        is_compact: bool,
    ) -> Result<Self> {
        let group_rows = scan.footer.group_rows(group) as u32;
        let (source, mut columns, mut left_over) = (scan.source.held()?, Vec::new(), Vec::new());
        for &index in wanted {
            let (data_type, field) =
                (scan.footer.fields[index].data_type, scan.footer.metadata.schema().field(index));
            let chunk = scan.footer.flat_leaves[index]
                .map(|leaf| scan.footer.metadata.metadata().row_group(group).column(leaf));
            let flat = chunk
                .and_then(|chunk| Some((chunk, Storage::of(chunk, field.data_type(), data_type)?)));
            let column = match flat {
                Some((chunk, storage)) => {
                    let pages = Pages::new(&source, chunk, group_rows, storage, data_type)?;
                    Column::Flat(Box::new(FlatColumn::new(pages)))
                }
                None => {
                    left_over.push(index);
                    Column::Library(left_over.len() - 1)
                }
            };
            columns.push((index, column));
        }
        filters.retain(|filter| flat_column(&mut columns, filter.column).is_some());

        let window_rows = if filters.is_empty() { BATCH_ROWS } else { FILTERED_WINDOW_ROWS };
        let library = (!left_over.is_empty()).then(|| {
            ParquetRecordBatchReaderBuilder::new_with_metadata(source, scan.footer.metadata.clone())
                .with_row_groups(vec![group])
                .with_projection(ProjectionMask::roots(
                    scan.footer.metadata.parquet_schema(),
                    left_over,
                ))
                .with_batch_size(window_rows)
                .with_offset(rows.start as usize)
                .with_limit(rows.len())
                .build()
        });
        Ok(Self {
            scan,
            schema: projected_schema(&scan.footer.fields, wanted),
            columns,
            filters,
            is_compact,
            library: library.transpose().map_err(damaged)?,
            end: rows.end,
            window_rows: window_rows as u32,
            window: rows.start..rows.start,
            decoded: None,
            picked: None,
            given: 0,
        })
    }

    fn next_window(&mut self) -> Result<()> {
        let start = self.window.end;
        self.window = start..self.end.min(start.saturating_add(self.window_rows));
        (self.picked, self.given) = (None, 0);
        if let Some(library) = &mut self.library {
            self.decoded = library.next().transpose().map_err(damaged)?;
            if self.decoded.as_ref().map(RecordBatch::num_rows) != Some(self.window.len()) {
                return Err(damaged("a column has another number of rows than its row group"));
            }
        }
        for filter in &mut self.filters {
            let rows = self.picked.as_deref().map_or(Rows::All(self.window.clone()), Rows::Picked);
            if let (Some(column), 1..) = (flat_column(&mut self.columns, filter.column), rows.len())
            {
                self.picked = Some(filter.select(column, &rows)?);
            }
        }
        self.filters.retain(Filter::pays);
        Ok(())
    }

    fn wanted(&self) -> usize {
        self.picked.as_ref().map_or(self.window.len(), Vec::len)
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while self.given == self.wanted() {
            if self.window.end == self.end {
                return Ok(None);
            }
            self.next_window()?;
        }
        let left = self.wanted() - self.given;
        let (from, count) = (self.given, left.div_ceil(left.div_ceil(BATCH_ROWS)));
        self.given += count;
        let first = self.window.start;
        let rows = match &self.picked {
            Some(picked) => Rows::Picked(&picked[from..self.given]),
            None => Rows::All(first + from as u32..first + self.given as u32),
        };
        let arrays = self.columns.iter_mut().map(|(index, column)| {
            let decoded = match (column, &self.decoded) {
                (Column::Flat(column), _) => return column.array(&rows, self.is_compact),
                (Column::Library(place), Some(decoded)) => decoded.column(*place),
                (Column::Library(_), None) => return Err(Error::internal("a window has no batch")),
            };
            let array = match rows {
                Rows::All(_) => decoded.slice(from, count),
                Rows::Picked(rows) => {
                    let places = UInt32Array::from_iter_values(rows.iter().map(|row| row - first));
                    arrow_select::take::take(decoded, &places, None).map_err(damaged)?
                }
            };
            if self.scan.footer.unchecked_text {
                array.to_data().validate_full().map_err(damaged)?;
            }
            normalise(&array, self.scan.footer.metadata.schema().field(*index))
        });
        let new_batch = if self.is_compact { compact_batch } else { new_batch };
        new_batch(&self.schema, arrays.collect::<Result<_>>()?, count).map(Some)
    }
}
