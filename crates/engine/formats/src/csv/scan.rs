//! Reads the parts of a file into batches.

use std::ops::Range;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch};
use bytes::Bytes;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, DataType, Error, Field, Result, RowFilter,
};

use super::grid::Grid;
use super::records::{ColumnSurvey, Surveyor};
use super::tokenizer::{Cell, Kind, Tokenizer};
use crate::arrow::memory::stretches;
use crate::in_parallel;
use crate::listings::Rejected;
use crate::source::Source;
use crate::table::{Scan, new_batch, projected_schema};
use crate::text::chunks::{Fault, batch_rows, numbered_lines};
use crate::text::column::{self, Reading};
use crate::text::survey::{Loaded, Parts};
use crate::text::{shown, trim};

#[derive(Debug)]
pub struct CsvColumn {
    pub reading: Reading,
    /// The type was given, so values may not fit it.
    pub is_declared: bool,
    /// `""` is NULL and not the empty text.
    pub empty_is_null: bool,
}

pub struct CsvScan {
    pub source: Source,
    pub surveyor: Surveyor,
    pub parts: Parts<Vec<ColumnSurvey>>,
    pub fields: Vec<Field>,
    pub columns: Vec<CsvColumn>,
}

impl Scan for CsvScan {
    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn is_guessed(&self, column: usize) -> bool {
        !self.columns[column].is_declared
    }

    fn rows(&self) -> u64 {
        self.parts.rows()
    }

    fn rests_on_sample(&self) -> bool {
        self.parts.rests_on_sample()
    }

    fn reading(&self) -> Option<String> {
        let layout = &self.surveyor.rules.layout;
        self.parts.were_starts_right().then(|| format!("{layout:?} {:?}", self.columns))
    }

    fn rejected(&self) -> Result<Vec<Rejected>> {
        let found = in_parallel(0..self.parts.count(), |part| self.rejected_in(part))?;
        numbered_lines(&self.source, found.concat())
    }
}

impl BatchSource for CsvScan {
    fn part_count(&self) -> usize {
        self.parts.count()
    }

    fn read(&self, part: usize, columns: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        self.read_part(part, columns, false)
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        _: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        self.read_part(part, columns, true)
    }
}

/// A value that does not fit its column's type.
struct Misfit {
    row: usize,
    column: usize,
    cell: Cell,
}

impl CsvScan {
    /// The columns whose values may not fit, and make `ignore_errors` leave their rows out.
    fn fallible(&self) -> impl Iterator<Item = usize> {
        let may_fail =
            |column: &CsvColumn| column.is_declared && column.reading.data_type != DataType::Text;
        let ignores_errors = self.surveyor.rules.options.ignore_errors;
        (0..self.columns.len()).filter(move |&at| ignores_errors && may_fail(&self.columns[at]))
    }

    fn load(&self, part: usize, is_scan: bool) -> Result<PartReader<'_>> {
        let (surveyor, mut kept) = (&self.surveyor, Grid::default());
        let visit = |bytes: &[u8], limit, is_last| {
            kept = Grid::new(&surveyor.rules, bytes, limit, is_last)?;
            Ok(surveyor.profile(&mut kept, bytes))
        };
        let Loaded { part, bytes, is_fresh } = self.parts.load(part, surveyor, is_scan, visit)?;
        if !is_fresh {
            let grid = Grid::new(&surveyor.rules, &bytes, part.len, true);
            kept = grid.map_err(|fault| fault.into_error(&self.source, part.start))?;
        }
        Ok(PartReader { scan: self, start: part.start, bytes, grid: kept })
    }

    fn read_part(&self, part: usize, columns: &[usize], is_scan: bool) -> Result<BatchReader<'_>> {
        let (schema, mut parsed) = (projected_schema(&self.fields, columns), columns.to_vec());
        // The rows that are left out must not depend on the columns that a query reads.
        parsed.extend(self.fallible().filter(|column| columns.binary_search(column).is_err()));
        let batches = |rows: usize| stretches(rows, batch_rows(rows as u64));
        if let (Some(part), []) = (self.parts.known(part), &parsed[..]) {
            return Ok(Box::new(
                batches(part.rows as usize)
                    .map(move |rows| new_batch(&schema, Vec::new(), rows.len())),
            ));
        }
        let mut reader = self.load(part, is_scan)?;
        Ok(Box::new(batches(reader.grid.rows).map(move |rows| {
            let (mut arrays, misfits) = reader.arrays(&parsed, rows.clone())?;
            arrays.truncate(schema.fields().len());
            reader.without(new_batch(&schema, arrays, rows.len())?, rows.start, &misfits)
        })))
    }

    /// Where each row that is left out starts, its text, and why.
    fn rejected_in(&self, part: usize) -> Result<Vec<(u64, String, String)>> {
        let (mut reader, rules) = (self.load(part, true)?, &self.surveyor.rules);
        let (_, mut misfits) =
            reader.arrays(&Vec::from_iter(self.fallible()), 0..reader.grid.rows)?;
        misfits.sort_by_key(|misfit| misfit.row);
        misfits.dedup_by_key(|misfit| misfit.row);
        let (bytes, mut found, mut cells) = (&reader.bytes[..], Vec::new(), Vec::new());
        let mut reject = |record: Range<usize>, why: String| {
            let text = String::from_utf8_lossy(&bytes[record.clone()]);
            found.push((
                reader.start + record.start as u64,
                text.trim_end_matches(['\r', '\n']).to_owned(),
                why,
            ));
        };
        let (mut tokenizer, mut misfits) =
            (Tokenizer::new(bytes, rules.layout.dialect, true), misfits.iter().peekable());
        for row in 0.. {
            let malformed =
                &mut |record, fault: &dyn Fn() -> Fault| reject(record, fault().cause());
            let next = rules.next_row(&mut tokenizer, bytes.len(), &mut cells, malformed);
            let Some(start) = next.map_err(|it| it.into_error(&self.source, reader.start))? else {
                break;
            };
            if let Some(misfit) = misfits.next_if(|misfit| misfit.row == row) {
                reject(start..tokenizer.position(), reader.message(misfit));
            }
        }
        Ok(found)
    }
}

struct PartReader<'a> {
    scan: &'a CsvScan,
    start: u64,
    bytes: Bytes,
    grid: Grid,
}

impl PartReader<'_> {
    fn arrays(
        &mut self,
        columns: &[usize],
        rows: Range<usize>,
    ) -> Result<(Vec<ArrayRef>, Vec<Misfit>)> {
        let (rules, input) = (&self.scan.surveyor.rules, &self.bytes[..]);
        let (mut arrays, mut misfits, mut cells) = (Vec::new(), Vec::new(), Vec::new());
        for &index in columns {
            self.grid.column(input, index, rows.clone(), &mut cells);
            let (column, grid, mut bad) = (&self.scan.columns[index], &self.grid, Vec::new());
            arrays.push(if !rules.options.trim && rules.options.nulls.is_empty() {
                let keeps_empty = |cell: Cell| cell.kind() != Kind::Bare && !column.empty_is_null;
                let value = |&cell: &Cell| {
                    Some(grid.bytes(input, cell)).filter(|it| !it.is_empty() || keeps_empty(cell))
                };
                column::build(&column.reading, cells.iter().map(value), &mut bad)?
            } else {
                let values = cells.iter().map(|&cell| {
                    let bytes = grid.bytes(input, cell);
                    let bytes = if rules.options.trim && cell.kind() == Kind::Bare {
                        trim(bytes)
                    } else {
                        bytes
                    };
                    let is_null = rules.is_null(bytes, cell.kind())
                        || (bytes.is_empty() && column.empty_is_null);
                    (!is_null).then_some(bytes)
                });
                column::build(&column.reading, values, &mut bad)?
            });
            misfits.extend(bad.into_iter().map(|at| Misfit {
                row: rows.start + at,
                column: index,
                cell: cells[at],
            }));
        }
        Ok((arrays, misfits))
    }

    fn message(&self, misfit: &Misfit) -> String {
        let (Field { name, data_type }, value) =
            (&self.scan.fields[misfit.column], self.grid.bytes(&self.bytes, misfit.cell));
        format!("{} in column \"{name}\" cannot be read as {data_type}", shown(value))
    }

    /// The batch without the rows that have misfits, unless those are errors.
    fn without(
        &self,
        batch: RecordBatch,
        first_row: usize,
        misfits: &[Misfit],
    ) -> Result<RecordBatch> {
        let Some(first) = misfits.iter().min_by_key(|misfit| misfit.row) else { return Ok(batch) };
        if !self.scan.surveyor.rules.options.ignore_errors {
            let at = first.cell.offset().unwrap_or_else(|| self.grid.row_start(first.row));
            return Err(self.scan.source.error_at(self.start + at as u64, self.message(first)));
        }
        let mut keep = vec![true; batch.num_rows()];
        misfits.iter().for_each(|misfit| keep[misfit.row - first_row] = false);
        arrow_select::filter::filter_record_batch(&batch, &BooleanArray::from(keep))
            .map_err(Error::internal)
    }
}
