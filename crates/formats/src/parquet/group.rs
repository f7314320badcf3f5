//! Reads rows of one row group, a window of rows at a time: first the columns with bounds, then the rest
//! for the rows that passed.

use std::ops::Range;

use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use fuselane_types::{ColumnBound, Error, Result, Value};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use super::ParquetScan;
use super::flat::{FlatColumn, Rows};
use super::page::{Pages, Storage};
use crate::BATCH_ROWS;
use crate::arrow::normalise::normalise;
use crate::guard::damaged;
use crate::table::{new_batch, projected_schema};

/// Longer than a batch, so that a selective filter still gives batches of some size.
const FILTERED_WINDOW_ROWS: usize = 4 * BATCH_ROWS;

enum Column {
    Flat(Box<FlatColumn>),
    /// This column of the library's batches.
    Library(usize),
}

/// Inclusive bounds on a flat column.
struct Filter {
    slot: usize,
    bounds: Bounds,
}

enum Bounds {
    Integers(i128, i128),
    Texts(Vec<u8>, Vec<u8>),
}

/// The share of the rows that bounds on text are taken to keep. They come from `=` and `IN`.
const TEXT_SHARE: f64 = 0.3;

pub struct GroupReader<'a> {
    scan: &'a ParquetScan,
    schema: SchemaRef,
    /// Each with its number in the file's schema.
    columns: Vec<(usize, Column)>,
    filters: Vec<Filter>,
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

impl<'a> GroupReader<'a> {
    pub fn new(
        scan: &'a ParquetScan,
        group: usize,
        rows: Range<u32>,
        wanted: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<Self> {
        let group_rows = scan.group_rows(group) as u32;
        let (mut columns, mut left_over) = (Vec::new(), Vec::new());
        for &index in wanted {
            let (data_type, field) =
                (scan.fields[index].data_type, scan.metadata.schema().field(index));
            let chunk = scan.flat_leaves[index]
                .map(|leaf| scan.metadata.metadata().row_group(group).column(leaf));
            let flat = chunk
                .and_then(|chunk| Some((chunk, Storage::of(chunk, field.data_type(), data_type)?)));
            let column = match flat {
                Some((chunk, storage)) => {
                    let pages = Pages::new(&scan.source, chunk, group_rows, storage, data_type)?;
                    Column::Flat(Box::new(FlatColumn::new(pages)))
                }
                None => {
                    left_over.push(index);
                    Column::Library(left_over.len() - 1)
                }
            };
            columns.push((index, column));
        }
        let mut filters: Vec<Filter> = Vec::new();
        for bound in bounds {
            let is_flat = |(index, column): &(usize, Column)| {
                *index == bound.column && matches!(column, Column::Flat(_))
            };
            let Some(slot) = columns.iter().position(is_flat) else { continue };
            if let (Some(Value::Bytes(min)), Some(Value::Bytes(max))) = (&bound.min, &bound.max) {
                filters.push(Filter { slot, bounds: Bounds::Texts(min.to_vec(), max.to_vec()) });
            }
            let Some((least, greatest)) = scan.fields[bound.column].data_type.int_range() else {
                continue;
            };
            let end = |end: &Option<Value>, open| {
                if let Some(Value::Int(end)) = end { *end } else { open }
            };
            let (min, max) = (end(&bound.min, least), end(&bound.max, greatest));
            match filters.iter_mut().find(|filter| filter.slot == slot) {
                Some(Filter { bounds: Bounds::Integers(low, high), .. }) => {
                    (*low, *high) = (min.max(*low), max.min(*high))
                }
                _ => filters.push(Filter { slot, bounds: Bounds::Integers(min, max) }),
            }
        }
        // A test pays only if it drops a good share of the rows. The sharpest goes first.
        let share = |filter: &Filter| match &filter.bounds {
            Bounds::Integers(min, max) => {
                scan.share_within(group, columns[filter.slot].0, *min, *max)
            }
            Bounds::Texts(min, max) if min == max => TEXT_SHARE,
            Bounds::Texts(..) => 2.0 * TEXT_SHARE,
        };
        filters.retain(|filter| share(filter) < 0.8);
        filters.sort_by(|a, b| share(a).total_cmp(&share(b)));

        let window_rows = if filters.is_empty() { BATCH_ROWS } else { FILTERED_WINDOW_ROWS };
        let library = (!left_over.is_empty()).then(|| {
            ParquetRecordBatchReaderBuilder::new_with_metadata(
                scan.source.clone(),
                scan.metadata.clone(),
            )
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(scan.metadata.parquet_schema(), left_over))
            .with_batch_size(window_rows)
            .with_offset(rows.start as usize)
            .with_limit(rows.len())
            .build()
        });
        Ok(Self {
            scan,
            schema: projected_schema(&scan.fields, wanted),
            columns,
            filters,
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
        for filter in &self.filters {
            let rows = self.picked.as_deref().map_or(Rows::All(self.window.clone()), Rows::Picked);
            if let (Column::Flat(column), 1..) = (&mut self.columns[filter.slot].1, rows.len()) {
                self.picked = Some(match &filter.bounds {
                    Bounds::Integers(min, max) => column.select(&rows, *min, *max)?,
                    Bounds::Texts(min, max) => column.select_text(&rows, min, max)?,
                });
            }
        }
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
                (Column::Flat(column), _) => return column.array(&rows),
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
            if self.scan.unchecked_text {
                array.to_data().validate_full().map_err(damaged)?;
            }
            normalise(&array, self.scan.metadata.schema().field(*index))
        });
        new_batch(&self.schema, arrays.collect::<Result<_>>()?, count).map(Some)
    }
}
