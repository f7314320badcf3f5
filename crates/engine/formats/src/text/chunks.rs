//! The pass over a whole text file, in parallel.
//!
//! A thread that starts in the middle of a file cannot know whether it is inside quotes. So it
//! guesses where a record starts, and its work counts only if the chunk before ends just there.
//! Otherwise the chunk is done again from the true start.

use std::ops::Range;

use encoding_rs::UTF_8;
use fuselane_resources::parallel;
use fuselane_types::{Cancellation, Error, Result};

use super::encoding;
use crate::source::Source;
use crate::table::too_wide;

/// Small in unit tests, so that small files have many boundaries.
const CHUNK_BYTES: usize = if cfg!(test) { 256 } else { 1 << 20 };
/// Read past a chunk, to finish its last record.
const OVERLAP_BYTES: usize = if cfg!(test) { 128 } else { 64 << 10 };
pub const MAX_RECORD_BYTES: usize = 512 << 20;
/// The columns that a thread may hold summaries of, over all its chunks, before they are merged.
const MAX_HELD_COLUMNS: usize = 100_000;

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
}

impl Fault {
    /// The error for bytes that were read from `start`.
    pub fn into_error(self, source: &Source, start: u64) -> Error {
        let quotes = "quote = '' reads quotes as plain text";
        let (at, message) = match self {
            Self::Incomplete(at) => {
                let limit = MAX_RECORD_BYTES >> 20;
                (
                    at,
                    format!(
                        "the record is longer than {limit} MB; is a quote or bracket left open?"
                    ),
                )
            }
            Self::Quoting { at, unclosed: true } => {
                (at, format!("the quote that opens here is never closed; {quotes}"))
            }
            Self::Quoting { at, .. } => (
                at,
                format!(
                    "text follows a closing quote; a quote inside a field must be doubled, and {quotes}"
                ),
            ),
            Self::Malformed(at, message) => (at, message),
            Self::TooWide => return too_wide(source.name()),
        };
        source.error_at(start + at as u64, message)
    }
}

pub trait Records: Sync {
    type Summary: Send;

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

enum Guess<S> {
    From(u64, Surveyed<S>),
    Failed,
    NotUtf8(u64),
}

/// Cuts `range` into parts, checks that it is UTF-8, and gives `merge` each summary in order.
pub fn survey<R: Records>(
    source: &Source,
    range: Range<u64>,
    records: &R,
    cancellation: &Cancellation,
    mut merge: impl FnMut(R::Summary) -> Result<()>,
) -> Result<Vec<Part>, Failure> {
    let read = |start: u64, len: usize| {
        let len = (range.end - start).min(len as u64);
        Ok::<_, Error>((source.read(start, len as usize)?, start + len == range.end))
    };
    let guess = |start: u64| {
        cancellation.check()?;
        let (bytes, is_last) = read(start, CHUNK_BYTES + OVERLAP_BYTES)?;
        if let Err(at) = check_utf8(&bytes, start == range.start) {
            return Ok(Guess::NotUtf8(start + at as u64));
        }
        let limit = bytes.len().min(CHUNK_BYTES);
        let first = if start == range.start { Some(0) } else { records.guess_start(&bytes) };
        let guess = first.filter(|&first| first <= limit).and_then(|first| {
            // A record that starts exactly at a chunk's first byte belongs to the chunk before.
            let surveyed = records.survey(&bytes[first..], limit + 1 - first, is_last).ok()?;
            Some(Guess::From(start + first as u64, surveyed))
        });
        Ok(guess.unwrap_or(Guess::Failed))
    };
    let redo = |start: u64, limit: usize| {
        let mut len = limit + OVERLAP_BYTES;
        loop {
            let (bytes, is_last) = read(start, len)?;
            match records.survey(&bytes, limit, is_last) {
                Err(Fault::Incomplete(_)) if !is_last && len < limit + MAX_RECORD_BYTES => {
                    len = (len * 4).min(limit + MAX_RECORD_BYTES);
                }
                outcome => return outcome.map_err(|fault| Failure::Fault(start, fault)),
            }
        }
    };
    let starts: Vec<u64> = range.clone().step_by(CHUNK_BYTES).collect();
    let (mut parts, mut next) = (Vec::new(), range.start);
    let (mut rest, mut chunks_each, threads) = (&starts[..], 1, parallel::threads());
    while !rest.is_empty() {
        let wave;
        (wave, rest) = rest.split_at(rest.len().min(chunks_each * threads));
        let guesses: Vec<Result<_>> = parallel::map(threads, wave, |&start| guess(start));
        for (start, guess) in wave.iter().zip(guesses) {
            let limit = (start + CHUNK_BYTES as u64 + 1).min(range.end);
            let surveyed = match guess? {
                Guess::NotUtf8(at) => return Err(encoding::invalid(source, at, UTF_8).into()),
                _ if next >= limit => continue,
                Guess::From(first, surveyed) if first == next => surveyed,
                _ => redo(next, (limit - next) as usize)?,
            };
            chunks_each =
                (MAX_HELD_COLUMNS / R::column_count(&surveyed.summary).max(1)).clamp(1, 32);
            merge(surveyed.summary)?;
            if surveyed.rows > 0 {
                parts.push(Part { start: next, len: surveyed.end, rows: surveyed.rows });
            }
            next += surveyed.end as u64;
        }
    }
    Ok(parts)
}

/// Checks the characters that start within the chunk at the head of `bytes`.
fn check_utf8(bytes: &[u8], is_first: bool) -> Result<(), usize> {
    let boundary = |at: usize| {
        let at = at.min(bytes.len());
        at + bytes[at..].iter().take(3).take_while(|&&byte| (byte as i8) < -0x40).count()
    };
    let start = if is_first { 0 } else { boundary(0) };
    let checked = simdutf8::compat::from_utf8(&bytes[start..boundary(CHUNK_BYTES)]);
    checked.map(drop).map_err(|error| start + error.valid_up_to())
}

/// Rows for each batch of a part, so that the last batch is not a small one.
pub fn batch_rows(part: &Part) -> usize {
    part.rows.div_ceil(part.rows.div_ceil(crate::BATCH_ROWS as u64)) as usize
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;
    use fuselane_types::{DataType, Value};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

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
        let table =
            crate::open(&[path], None, &options.iter().map(option).collect::<Vec<_>>()).unwrap();
        let (source, mut rows) = (table.as_batch_source().unwrap(), Vec::new());
        for part in 0..source.part_count() {
            for batch in source.read(part, &[0, 1], &[]).unwrap() {
                let batch = batch.unwrap();
                let text =
                    |column, row| batch.column(column).as_string::<i32>().value(row).to_owned();
                rows.extend((0..batch.num_rows()).map(|row| (text(0, row), text(1, row))));
            }
        }
        assert_eq!(table.estimated_rows(), rows.len() as f64);
        rows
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
