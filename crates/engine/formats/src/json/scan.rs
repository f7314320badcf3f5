//! Reads the parts of a file into batches. A part that nobody has surveyed yet is surveyed in the
//! same pass.

use std::sync::Arc;

use arrow_array::ArrayRef;
use fuselane_types::json::{Scanner, Token};
use fuselane_types::{BatchReader, BatchSource, ColumnBound, Error, Field, Result, RowFilter};

use super::cells::{Cells, Problem, read_record};
use super::records::{Layout, Surveyor, VALUE_COLUMN};
use super::schema::Record;
use super::shape::Members;
use crate::arrow::memory::stretches;
use crate::guard::batches;
use crate::in_parallel;
use crate::listings::Rejected;
use crate::source::Source;
use crate::table::{Scan, new_batch, projected_schema};
use crate::text::chunks::{Fault, Records, batch_rows, numbered_lines};
use crate::text::shown;
use crate::text::survey::{Loaded, Parts};

/// Bounds the size of a batch whose records each have few of very many keys.
const MAX_BATCH_CELLS: usize = 1 << 20;
/// The cells of more columns are not held for a whole part, which may have a record in every few bytes.
const MOST_COLUMNS_IN_ONE_PASS: usize = 64;

pub struct JsonScan {
    pub source: Source,
    pub surveyor: Surveyor,
    pub parts: Parts<Members>,
    /// The columns of all the files.
    pub record: Arc<Record>,
}

impl Scan for JsonScan {
    fn fields(&self) -> &[Field] {
        &self.record.fields
    }

    fn is_guessed(&self, _: usize) -> bool {
        self.record.declared.is_none()
    }

    fn rows(&self) -> u64 {
        self.parts.rows()
    }

    fn rests_on_sample(&self) -> bool {
        self.parts.rests_on_sample()
    }

    fn reading(&self) -> Option<String> {
        self.parts.were_starts_right().then(|| self.record.spellings())
    }

    fn rejected(&self) -> Result<Vec<Rejected>> {
        let found = in_parallel(0..self.parts.count(), |part| self.rejected_in(part))?;
        numbered_lines(&self.source, found.concat())
    }
}

impl BatchSource for JsonScan {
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

/// The cells of each column that is wanted.
type Wanted<'n, 'a> = Vec<Option<Cells<'n, 'a>>>;

/// The columns of some records, or what is wrong, with its place among their bytes if it has one.
type Arrays = Result<Vec<ArrayRef>, (Option<usize>, Error)>;

impl JsonScan {
    fn wanted<'a>(&self, columns: &[usize]) -> Wanted<'_, 'a> {
        let nodes = &self.record.nodes;
        let mut cells: Vec<_> = nodes.iter().map(|_| None).collect();
        columns.iter().for_each(|&column| cells[column] = Some(Cells::new(&nodes[column])));
        cells
    }

    fn arrays(&self, cells: Wanted<'_, '_>, rows: usize, bytes: &[u8]) -> Arrays {
        let explain = |problem: Problem<'_>, column: &Field| match problem {
            Problem::Other(error) => (None, error),
            Problem::Misfit(token, data_type) => {
                let (value, name) = (shown(&token.text()), &column.name);
                let message = format!("{value} in column \"{name}\" cannot be read as {data_type}");
                (Some(token.raw.as_ptr().addr() - bytes.as_ptr().addr()), Error::data(message))
            }
        };
        let columns = cells.into_iter().zip(self.fields());
        let finish = |(cells, column): (Option<Cells<'_, '_>>, _)| {
            Some(cells?.finish(rows).map_err(|problem| explain(problem, column)))
        };
        columns.filter_map(finish).collect()
    }

    /// `start` is that of the records' bytes.
    fn placed(&self, arrays: Arrays, start: u64) -> Result<Vec<ArrayRef>> {
        arrays.map_err(|(at, error)| match at {
            Some(at) => self.source.error_at(start + at as u64, error.message().to_owned()),
            None => error,
        })
    }

    fn read_part(&self, part: usize, columns: &[usize], is_scan: bool) -> Result<BatchReader<'_>> {
        let schema = projected_schema(self.fields(), columns);
        let whole = |arrays, rows: u64| -> Result<BatchReader<'_>> {
            let batch = new_batch(&schema, arrays, rows as usize)?;
            let each = stretches(rows as usize, batch_rows(rows));
            Ok(Box::new(each.map(move |rows| Ok(batch.slice(rows.start, rows.len())))))
        };
        if let (Some(part), []) = (self.parts.known(part), columns) {
            return whole(Vec::new(), part.rows);
        }
        let mut gathered = None;
        let visit = |bytes: &[u8], limit, is_last| {
            if columns.len() > MOST_COLUMNS_IN_ONE_PASS {
                return self.surveyor.survey(bytes, limit, is_last);
            }
            let (mut cells, mut key_fields) = (self.wanted(columns), Vec::new());
            let surveyed = self.surveyor.survey_with(
                bytes,
                (limit, is_last),
                #[inline(always)]
                |row, (key, members): (usize, &Members), value| {
                    if key == key_fields.len() {
                        let field = self.record.field_of(&members.keys.names[key]);
                        key_fields.push(field.filter(|field| cells[*field].is_some()));
                    }
                    key_fields[key]
                        .and_then(|field| cells[field].as_mut())
                        .map_or(Ok(()), |own| own.take(row, value))
                },
            )?;
            gathered = Some(self.arrays(cells, surveyed.rows as usize, bytes));
            Ok(surveyed)
        };
        let Loaded { part, bytes, .. } = self.parts.load(part, &self.surveyor, is_scan, visit)?;
        if let Some(arrays) = gathered {
            return whole(self.placed(arrays, part.start)?, part.rows);
        }
        let (columns, mut position) = (columns.to_vec(), 0);
        let size = batch_rows(part.rows).min(MAX_BATCH_CELLS / columns.len().max(1));
        Ok(batches(move || {
            let (mut scanner, mut cells) = (Scanner::new(&bytes), self.wanted(&columns));
            scanner.position = position;
            let rows = self.gather(&mut scanner, &mut cells, size);
            let rows = rows.map_err(|fault| fault.into_error(&self.source, part.start))?;
            position = scanner.position;
            let arrays = || self.placed(self.arrays(cells, rows, &bytes), part.start);
            (rows > 0).then(|| new_batch(&schema, arrays()?, rows)).transpose()
        }))
    }

    /// Reads up to `size` records, and gives their number.
    fn gather<'a>(
        &self,
        scanner: &mut Scanner<'a>,
        cells: &mut Wanted<'_, 'a>,
        size: usize,
    ) -> Result<usize, Fault> {
        let (layout, value_column) = (self.surveyor.layout, self.record.field_of(VALUE_COLUMN));
        for row in 0..size {
            let read = |scanner: &mut Scanner<'a>| {
                if layout.keyed {
                    return read_record(&self.record, cells, row, scanner);
                }
                let value: Token<'a> = scanner.value()?;
                value_column
                    .and_then(|column| cells[column].as_mut())
                    .map_or(Ok(()), |own| own.take(row, value))
            };
            if !layout.next(scanner, (usize::MAX, true), read)? {
                return Ok(row);
            }
        }
        Ok(size)
    }

    /// Where each line that is left out starts, its text, and why.
    fn rejected_in(&self, part: usize) -> Result<Vec<(u64, String, String)>> {
        let visit = |bytes: &[u8], limit, is_last| self.surveyor.survey(bytes, limit, is_last);
        let Loaded { part, bytes, .. } = self.parts.load(part, &self.surveyor, true, visit)?;
        let strict = Layout { ignore_errors: false, ..self.surveyor.layout };
        let (mut scanner, mut found) = (Scanner::new(&bytes), Vec::new());
        while scanner.peek().is_some() {
            let start = scanner.position;
            if let Err(fault) =
                strict.next(&mut scanner, (usize::MAX, true), |own| strict.skip(own))
            {
                let line = bytes[start..].split(|byte| *byte == b'\n').next().unwrap_or_default();
                let text = String::from_utf8_lossy(line.trim_ascii_end()).into_owned();
                found.push((part.start + start as u64, text, fault.cause()));
                scanner.position = start + line.len();
            }
        }
        Ok(found)
    }
}
