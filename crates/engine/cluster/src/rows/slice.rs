//! One task's share of a table of files: some of its parts, and perhaps a range of one column.

use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, Declared, Decoding, Error, Field,
    Result, RowFilter, Summary, Table, Value,
};

use super::Known;
use super::integers::{longs, range};
use crate::wire::record;

/// The task's rows are those from `min` to `max` in a column of integers.
#[derive(Clone, Copy, Debug)]
pub struct Within {
    pub column: usize,
    pub min: i128,
    pub max: i128,
}

record! { Within { column, min, max } }

/// It never distrusts statistics by itself. The driver has to, since all tasks go by them.
#[derive(Clone, Debug)]
pub struct Slice {
    /// It has only the task's parts, although it describes their whole files.
    pub files: Arc<dyn Table>,
    pub within: Option<Within>,
    pub rows: f64,
    pub known: Arc<[(usize, Known)]>,
}

impl Slice {
    fn source(&self) -> &dyn BatchSource {
        self.files.as_batch_source().expect("files are read in batches")
    }

    fn known(&self, column: usize) -> Option<&Known> {
        self.known.iter().find(|(own, _)| *own == column).map(|(_, known)| known)
    }

    fn refuted(&self) -> Error {
        Error::refutation(format!("the statistics of '{}' are false", self.files.name()))
    }

    /// The statistics by which the driver gave the part to this task.
    fn claimed(&self, part: usize, column: usize) -> Option<(i128, i128)> {
        match self.source().summary(Some(part), column)? {
            Summary { min: Value::Int(min), max: Value::Int(max), .. } => Some((min, max)),
            _ => None,
        }
    }

    /// Reads the column of the range too, and keeps the rows within it.
    fn restricted<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        read: impl FnOnce(&[usize]) -> Result<BatchReader<'a>>,
    ) -> Result<BatchReader<'a>> {
        let Some(Within { column, min, max }) = self.within else { return read(columns) };
        let claimed = self.claimed(part, column).ok_or_else(|| self.refuted())?;
        let (wanted, mut columns) = (Vec::from_iter(0..columns.len()), columns.to_vec());
        let key = columns.iter().position(|own| *own == column).unwrap_or(columns.len());
        columns.extend((key == columns.len()).then_some(column));
        let restrict = move |batch: RecordBatch| {
            let array = batch.column(key);
            let values = longs(array).filter(|_| array.null_count() == 0);
            let values = values.ok_or_else(|| self.refuted())?;
            let (least, greatest) = range(&values);
            // No other task would read a row that lies outside what its part claims.
            if claimed.0 > least.into() || claimed.1 < greatest.into() {
                return Err(self.refuted());
            }
            let batch = batch.project(&wanted).map_err(Error::internal)?;
            if min <= least.into() && max >= greatest.into() {
                return Ok(batch);
            }
            let keeps = values.iter().map(|value| (min..=max).contains(&(*value).into()));
            let keeps = BooleanArray::new(keeps.collect(), None);
            arrow_select::filter::filter_record_batch(&batch, &keeps).map_err(Error::internal)
        };
        let batches = read(&columns)?.map(move |batch| restrict(batch?));
        Ok(Box::new(batches.filter(|batch| !batch.as_ref().is_ok_and(|it| it.num_rows() == 0))))
    }
}

impl Table for Slice {
    fn name(&self) -> &str {
        self.files.name()
    }

    fn fields(&self) -> &[Field] {
        self.files.fields()
    }

    fn estimated_rows(&self) -> f64 {
        self.rows
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.known(column).map(|known| known.statistics.clone()).unwrap_or_default()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl BatchSource for Slice {
    fn part_count(&self) -> usize {
        self.source().part_count()
    }

    fn declared(&self, column: usize) -> Declared {
        self.known(column).map(|known| known.declared).unwrap_or_default()
    }

    fn is_columnar(&self) -> bool {
        self.source().is_columnar()
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>> {
        self.restricted(part, columns, |columns| self.source().read(part, columns, bounds))
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        self.restricted(part, columns, |columns| self.source().read_compact(part, columns, filter))
    }

    fn summary(&self, part: Option<usize>, column: usize) -> Option<Summary> {
        let is_whole = |within: Within| {
            let claimed = part.and_then(|part| self.claimed(part, within.column));
            claimed.is_some_and(|(min, max)| within.min <= min && max <= within.max)
        };
        self.source().summary(Some(part?), column).filter(|_| self.within.is_none_or(is_whole))
    }

    fn entries(&self, column: usize) -> Option<Arc<[Value]>> {
        self.source().entries(column)
    }

    fn with_codes(&self, columns: &[usize]) -> Option<Arc<dyn Table>> {
        let known = self.known.iter().filter(|(own, _)| !columns.contains(own)).cloned().collect();
        Some(Arc::new(Self { files: self.source().with_codes(columns)?, known, ..*self }))
    }

    fn decoding(&self, column: usize) -> Option<Decoding> {
        let share = (self.rows / self.files.estimated_rows().max(1.0)).min(1.0);
        let all = self.source().decoding(column)?;
        let [stored_bytes, inflated_bytes] =
            [all.stored_bytes, all.inflated_bytes].map(|bytes| (bytes as f64 * share) as u64);
        Some(Decoding { stored_bytes, inflated_bytes })
    }
}
