//! The columns of a row group that the library decodes, a window of rows at a time.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use fuselane_types::{Error, Result};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowSelection};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};

use super::ParquetScan;
use super::flat::Rows;
use super::mended_pages::MendedGroup;
use crate::guard::damaged;

pub struct Library {
    leaves: ProjectionMask,
    /// With the row that it has come to.
    reader: Option<(ParquetRecordBatchReader, u32)>,
    /// The window, with its first row.
    decoded: Option<(RecordBatch, u32)>,
}

impl Library {
    pub fn new(leaves: ProjectionMask) -> Self {
        Self { leaves, reader: None, decoded: None }
    }

    /// It reads on to `end` in windows of this size, and starts again after those that had no rows for it.
    pub fn decode(
        &mut self,
        scan: &ParquetScan,
        group: usize,
        window: &Range<u32>,
        end: u32,
    ) -> Result<()> {
        let mut reader = match self.reader.take().filter(|(_, row)| *row == window.start) {
            Some((reader, _)) => reader,
            None => {
                let (file, source) = (&scan.footer.metadata, scan.source.held()?.into());
                let (leaves, fields) = (self.leaves.clone(), file.schema().fields());
                let levels =
                    parquet_to_arrow_field_levels(file.parquet_schema(), leaves, Some(fields));
                let pages = MendedGroup { source, metadata: file.metadata(), group };
                let wanted = std::iter::once(window.start as usize..end as usize);
                let rows = Some(RowSelection::from_consecutive_ranges(wanted, end as usize));
                let reader = levels.and_then(|levels| {
                    ParquetRecordBatchReader::try_new_with_row_groups(
                        &levels,
                        &pages,
                        window.len(),
                        rows,
                    )
                });
                reader.map_err(damaged)?
            }
        };
        let batch =
            reader.next().transpose().map_err(damaged)?.filter(|it| it.num_rows() == window.len());
        let batch = batch
            .ok_or_else(|| damaged("a column has another number of rows than its row group"))?;
        self.decoded = Some((batch, window.start));
        self.reader = (window.end < end).then_some((reader, window.end));
        Ok(())
    }

    /// Some rows of the window, of the column at `place`.
    pub fn array(&self, place: usize, rows: &Rows<'_>) -> Result<ArrayRef> {
        let (batch, first) =
            self.decoded.as_ref().ok_or_else(|| Error::internal("a window has no batch"))?;
        match rows {
            Rows::All(rows) => {
                Ok(batch.column(place).slice((rows.start - first) as usize, rows.len()))
            }
            Rows::Picked(rows) => {
                let places = UInt32Array::from_iter_values(rows.iter().map(|row| row - first));
                arrow_select::take::take(batch.column(place), &places, None).map_err(damaged)
            }
        }
    }
}
