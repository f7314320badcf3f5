//! Reads rows of one row group, a window of rows at a time: first the columns with filters, then the rest
//! for the rows that passed.

use std::collections::VecDeque;
use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use fuselane_types::{Forms, Result, RowFilter};
use parquet::arrow::ProjectionMask;

use super::ParquetScan;
use super::elements::Unnesting;
use super::filter::{self, Filter};
use super::flat::{FlatColumn, Rows};
use super::library::Library;
use super::nested::{Chunks, NestedColumn};
use super::page::Pages;
use crate::BATCH_ROWS;
use crate::arrow::normalise::normalise;
use crate::guard::damaged;
use crate::table::{Scan, compact_batch, new_batch, projected_schema};

/// Longer than a batch, so that a selective filter still gives batches of some size.
const FILTERED_WINDOW_ROWS: usize = 4 * BATCH_ROWS;

/// Fewer texts are copied sooner than another batch is made.
const LEAST_CUT_ROWS: usize = 2048;

enum Column {
    Flat(Box<FlatColumn>),
    Nested(NestedColumn),
    /// A list whose elements are to be the rows.
    Unnested(NestedColumn),
    /// This column of the library's batches.
    LeftOver(usize),
    /// The library decodes its leaves alone.
    Piece(Box<Library>),
}

pub struct GroupReader<'a> {
    scan: &'a ParquetScan,
    group: usize,
    schema: SchemaRef,
    /// Each with its number in the file's schema.
    columns: Vec<(usize, Column)>,
    filters: Vec<Filter<'a>>,
    forms: Forms,
    left_over: Library,
    /// The rows after the window.
    rest: VecDeque<Range<u32>>,
    window_rows: u32,
    window: Range<u32>,
    /// The window's rows that are wanted, unless all are.
    picked: Option<Vec<u32>>,
    /// How many of the wanted rows have been given.
    given: usize,
    unnesting: Option<Unnesting>,
}

fn flat_column(columns: &mut [(usize, Column)], wanted: usize) -> Option<&mut FlatColumn> {
    columns.iter_mut().find_map(|(index, column)| match column {
        Column::Flat(flat) if *index == wanted => Some(&mut **flat),
        _ => None,
    })
}

/// The first end of a page of plain texts after `row`, of the pages that are worth a batch.
fn page_end(columns: &mut [(usize, Column)], row: u32, wanted: usize) -> Result<u32> {
    let mut end = u32::MAX;
    for (_, column) in columns.iter_mut().filter(|_| wanted >= LEAST_CUT_ROWS) {
        if let Column::Flat(column) = column
            && let Some(rows) =
                column.text_page_at(row)?.filter(|rows| rows.len() >= LEAST_CUT_ROWS)
        {
            end = end.min(rows.end);
        }
    }
    Ok(end)
}

impl<'a> GroupReader<'a> {
    pub fn new(
        scan: &'a ParquetScan,
        group: usize,
        rows: Vec<Range<u32>>,
        wanted: &[usize],
        hints: &RowFilter<'a>,
    ) -> Result<Self> {
        let mut filters = filter::choose(scan, group, wanted, hints);
        let group_rows = scan.footer.group_rows(group) as u32;
        let (source, mut columns, mut left_over) = (scan.source.held()?, Vec::new(), Vec::new());
        let (footer, leaves) = (&*scan.footer, scan.footer.metadata.parquet_schema());
        let chunks = Chunks { source: &source, file: &footer.metadata, group };
        let lists = scan.elements.as_ref().map_or(&[][..], |elements| &elements.lists);
        // One list is read in any case, to tell how often each row comes.
        let extra = lists.first().filter(|_| !wanted.iter().any(|it| lists.contains(it)));
        for &index in wanted.iter().chain(extra) {
            let data_type = footer.columns()[index].data_type;
            let column = if let Some((chunk, storage)) = scan.flat_chunk(group, index) {
                Column::Flat(
                    FlatColumn::new(Pages::new(&source, chunk, group_rows, storage, data_type)?)
                        .into(),
                )
            } else if let glimpse = hints.glimpses.iter().find(|it| it.0 == index).map(|it| &it.1)
                && let mut pieces = footer.pieces_of(index)
                && let Some(nested) = chunks.column(data_type, &mut pieces, (false, glimpse))
            {
                if lists.contains(&index) {
                    Column::Unnested(nested)
                } else {
                    Column::Nested(nested)
                }
            } else if let Some(piece) = footer.piece(index) {
                Column::Piece(
                    Library::new(ProjectionMask::leaves(leaves, piece.leaves.clone())).into(),
                )
            } else {
                left_over.push(index);
                Column::LeftOver(left_over.len() - 1)
            };
            columns.push((index, column));
        }
        filters.retain(|filter| flat_column(&mut columns, filter.column).is_some());
        Ok(Self {
            scan,
            group,
            schema: projected_schema(scan.columns(), wanted),
            columns,
            window_rows: if filters.is_empty() { BATCH_ROWS } else { FILTERED_WINDOW_ROWS } as u32,
            filters,
            forms: hints.forms,
            left_over: Library::new(ProjectionMask::roots(leaves, left_over)),
            rest: rows.into(),
            window: 0..0,
            picked: None,
            given: 0,
            unnesting: None,
        })
    }

    /// Says whether there was one.
    fn next_window(&mut self) -> Result<bool> {
        let Some(rows) = self.rest.pop_front() else { return Ok(false) };
        self.window = rows.start..rows.end.min(rows.start.saturating_add(self.window_rows));
        if self.window.end < rows.end {
            self.rest.push_front(self.window.end..rows.end);
        }
        (self.picked, self.given) = (None, 0);
        for filter in &mut self.filters {
            let rows = self.picked.as_deref().map_or(Rows::All(self.window.clone()), Rows::Picked);
            if let (Some(column), 1..) = (flat_column(&mut self.columns, filter.column), rows.len())
            {
                self.picked = Some(filter.select(column, &rows)?);
            }
        }
        self.filters.retain(Filter::pays);
        for (_, column) in
            self.columns.iter_mut().filter(|_| self.picked.as_ref().is_none_or(|it| !it.is_empty()))
        {
            let library = match column {
                Column::Piece(library) => library,
                Column::LeftOver(0) => &mut self.left_over,
                _ => continue,
            };
            library.decode(self.scan, self.group, &self.window, rows.end)?;
        }
        Ok(true)
    }

    /// A batch ends with a page of long texts, so that they can stay where they lie.
    fn rows_in_page(&mut self, from: usize, count: usize) -> Result<usize> {
        let Some(picked) = self.picked.as_deref() else {
            let first = self.window.start + from as u32;
            return Ok(count.min((page_end(&mut self.columns, first, count)? - first) as usize));
        };
        let end = page_end(&mut self.columns, picked[from], count)?;
        Ok(picked[from..from + count].partition_point(|row| *row < end))
    }

    fn wanted(&self) -> usize {
        self.picked.as_ref().map_or(self.window.len(), Vec::len)
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(unnesting) = &mut self.unnesting
                && let Some(batch) = unnesting.next_batch(&self.schema)?
            {
                return Ok(Some(batch));
            }
            let Some((arrays, rows)) = self.next_arrays()? else { return Ok(None) };
            if self.scan.elements.is_none() {
                let new_batch = if self.forms == Forms::Plain { new_batch } else { compact_batch };
                return new_batch(&self.schema, arrays, rows).map(Some);
            }
            self.unnesting = Some(Unnesting::new(&arrays)?);
        }
    }

    /// With the number of their rows.
    fn next_arrays(&mut self) -> Result<Option<(Vec<ArrayRef>, usize)>> {
        while self.given == self.wanted() {
            if !self.next_window()? {
                return Ok(None);
            }
        }
        let left = self.wanted() - self.given;
        let (from, count) = (self.given, left.div_ceil(left.div_ceil(BATCH_ROWS)));
        let count =
            if self.forms == Forms::Spans { self.rows_in_page(from, count)? } else { count };
        self.given += count;
        let first = self.window.start;
        let rows = match &self.picked {
            Some(picked) => Rows::Picked(&picked[from..self.given]),
            None => Rows::All(first + from as u32..first + self.given as u32),
        };
        let arrays = self.columns.iter_mut().map(|(index, column)| {
            let array = match column {
                Column::Flat(column) => return column.array(&rows, self.forms),
                Column::Nested(column) => return column.array(&rows),
                Column::Unnested(column) => return column.unpacked(&rows, self.forms),
                Column::Piece(library) => library.array(0, &rows)?,
                Column::LeftOver(place) => self.left_over.array(*place, &rows)?,
            };
            let footer = &*self.scan.footer;
            if footer.unchecked_text {
                array.to_data().validate_full().map_err(damaged)?;
            }
            match footer.piece(*index) {
                Some(piece) => piece.pack(&array, &footer.metadata),
                None => normalise(&array, footer.arrow_field(*index)),
            }
        });
        Ok(Some((arrays.collect::<Result<_>>()?, count)))
    }
}
