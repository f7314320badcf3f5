//! The records of a text file: what a format says of them, and what can be wrong with them.

use encoding_rs::UTF_8;
use fuselane_types::{Error, Result};

use super::encoding;
use crate::listings::Rejected;
use crate::source::{Place, Source};
use crate::table::too_wide;

pub const MAX_RECORD_BYTES: usize = 512 << 20;

/// What stops the reading of records, at an offset into the bytes that were given.
#[derive(Debug)]
pub enum Fault {
    /// The record that starts here goes on past the bytes.
    Incomplete(usize),
    /// A quoted field is not closed, or text follows its closing quote.
    Quoting {
        at: usize,
        unclosed: bool,
    },
    Malformed(usize, String),
    /// The record has more columns than any table may have.
    TooWide,
    NotUtf8(usize),
}

impl Fault {
    /// The error for bytes that were read from `start`.
    pub fn into_error(self, source: &Source, start: u64) -> Error {
        match self {
            Self::Incomplete(at) | Self::Quoting { at, .. } | Self::Malformed(at, _) => {
                source.error_at(start + at as u64, self.message())
            }
            Self::TooWide => too_wide(source.name()),
            Self::NotUtf8(at) => encoding::invalid(source, start + at as u64, UTF_8),
        }
    }

    /// The cause, and after a semicolon the cure.
    fn message(&self) -> String {
        let quotes = "quote = '' reads quotes as plain text";
        match self {
            Self::Incomplete(_) => {
                let limit = MAX_RECORD_BYTES >> 20;
                format!("the record is longer than {limit} MB; is a quote or bracket left open?")
            }
            Self::Quoting { unclosed: true, .. } => {
                format!("the quote that opens here is never closed; {quotes}")
            }
            Self::Quoting { .. } => {
                format!(
                    "text follows a closing quote; a quote inside a field must be doubled, and {quotes}"
                )
            }
            Self::Malformed(_, message) => message.clone(),
            Self::TooWide => "the record has too many columns".into(),
            Self::NotUtf8(_) => "the text is not valid UTF-8".into(),
        }
    }

    pub fn cause(&self) -> String {
        self.message().split("; ").next().unwrap_or_default().to_owned()
    }
}

pub trait Records: Sync {
    type Summary: Clone + Send + 'static;

    /// The summary of no records.
    fn blank(&self) -> Self::Summary;

    fn merge(&self, all: &mut Self::Summary, later: Self::Summary);

    fn column_count(summary: &Self::Summary) -> usize;

    /// Where a record probably starts, after the first byte.
    fn guess_start(&self, bytes: &[u8]) -> Option<usize>;

    /// Goes through the records that start before `limit`; the first starts at 0. `is_last` tells
    /// whether the data ends with `bytes`.
    fn survey(
        &self,
        bytes: &[u8],
        limit: usize,
        is_last: bool,
    ) -> Result<Surveyed<Self::Summary>, Fault>;
}

pub struct Surveyed<S> {
    /// Where the next record starts.
    pub end: usize,
    pub rows: u64,
    pub summary: S,
}

/// Whole records.
#[derive(Clone, Debug)]
pub struct Part {
    pub start: u64,
    pub len: usize,
    pub rows: u64,
}

pub enum Failure {
    /// A fault in the bytes from this offset.
    Fault(u64, Fault),
    Other(Error),
}

impl Failure {
    pub fn into_error(self, source: &Source) -> Error {
        match self {
            Self::Fault(start, fault) => fault.into_error(source, start),
            Self::Other(error) => error,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// Rows for each batch of a part, so that the last batch is not a small one.
pub fn batch_rows(rows: u64) -> usize {
    rows.div_ceil(rows.div_ceil(crate::BATCH_ROWS as u64).max(1)).max(1) as usize
}

/// `rows` have their offsets, in order, their texts, and why they are left out.
pub fn numbered_lines(source: &Source, rows: Vec<(u64, String, String)>) -> Result<Vec<Rejected>> {
    let mut place = Place::default();
    let row = |(offset, text, why)| {
        place.advance(source, offset).map(|()| Rejected { line: place.line(), text, why })
    };
    rows.into_iter().map(row).collect()
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;
    use fuselane_types::{DataType, Value};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use crate::{Access, Extent, Files};

    fn write_string(out: &mut String, text: &str) {
        let mut json = Vec::new();
        fuselane_types::json::write_string(&mut json, text.as_bytes());
        out.push_str(str::from_utf8(&json).unwrap());
    }

    fn read(name: &str, text: &str, options: &[(&str, &str)]) -> Vec<(String, String)> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name).display().to_string();
        std::fs::write(&path, text).unwrap();
        let option =
            |&(name, value): &(&str, &str)| (name.into(), Value::text(value), DataType::Text);
        let options: Vec<_> = options.iter().map(option).collect();
        let run = |files: &Files| {
            let table = files.open(std::slice::from_ref(&path), None, &options, None)?;
            let (source, mut rows) = (table.as_batch_source().unwrap(), Vec::new());
            // Out of order, most parts must guess where they start.
            for part in (0..source.part_count()).rev() {
                for batch in source.read_compact(part, &[0, 1], &Default::default())? {
                    let batch = batch?;
                    let text =
                        |column, row| batch.column(column).as_string::<i32>().value(row).to_owned();
                    rows.splice(..0, (0..batch.num_rows()).map(|row| (text(0, row), text(1, row))));
                }
            }
            files.confirm(Extent::Read).map(|()| (table.estimated_rows(), rows))
        };
        let guessing = Files::guessing(&Access::default());
        let (_, guessed) = run(&guessing).unwrap_or_else(|error| {
            assert_eq!(guessing.settle(), Ok(true), "{error}");
            run(&guessing).unwrap()
        });
        assert_eq!(run(&Files::default()).unwrap(), (guessed.len() as f64, guessed.clone()));
        guessed
    }

    /// Values that look like records themselves, some of them longer than a chunk.
    fn rows() -> impl Strategy<Value = Vec<(String, String)>> {
        let value = || r#"x((x,x\n){1,3}|\r\n|\r|"|,|é|😀| |\},\{"a":1|y{300}){0,5}"#;
        prop::collection::vec((value(), value()), 1..60)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 30, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn csv_records_survive_any_chunk_boundary(rows in rows(), end in "\n|\r\n|\r|\n\n") {
            let cell = |value: &str| match value.contains(['"', ',', '\r', '\n']) {
                true => format!("\"{}\"", value.replace('"', "\"\"")),
                false => value.to_owned(),
            };
            let lines = rows.iter().map(|(a, b)| format!("{end}{},{}", cell(a), cell(b)));
            let text = format!("a,b{}", lines.collect::<String>());
            prop_assert_eq!(read("t.csv", &text, &[]), rows);
        }

        #[test]
        fn json_records_survive_any_chunk_boundary(rows in rows(), space in "|\n|\r\n ", array: bool) {
            let records = rows.iter().map(|(a, b)| {
                let mut record = format!("{{{space}\"a\":");
                write_string(&mut record, a);
                record.push_str(",\"b\":");
                write_string(&mut record, b);
                format!("{record},\"c\":[{space}{{\"a\":1}},{space}{{\"a\":2}},{space}{{}}]}}{space}")
            });
            let records: Vec<_> = records.collect();
            let text = if array { format!("[{}]", records.join(",")) } else { records.concat() };
            prop_assert_eq!(read("t.json", &text, &[]), rows);
        }
    }
}
