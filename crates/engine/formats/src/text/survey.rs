//! Finds the records of a text file in parallel, and sums up what they hold.
//!
//! The file is cut into chunks. A thread that starts in the middle cannot know whether it is inside
//! quotes. So it guesses where a record starts, and its work counts only if the chunk before ends
//! just there. Otherwise the chunk is done again from the true start.
//!
//! How far that has come is remembered with the file. Where the statement may guess, only a sample
//! is surveyed at first, and the scan does the rest through [`Parts::load`], as it reads.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use fuselane_resources::{lock, parallel};
use fuselane_types::{Error, Result};

use super::chunks::{Failure, Fault, MAX_RECORD_BYTES, Part, Records, Surveyed};
use crate::Context;
use crate::source::Source;

/// With its cells it stays in the second cache. Small in unit tests, so that small files have many.
const CHUNK_BYTES: usize = if cfg!(test) { 256 } else { 512 << 10 };
/// Read past a chunk, to finish its last record.
const OVERLAP_BYTES: usize = CHUNK_BYTES / if cfg!(test) { 2 } else { 32 };
/// A guessed start may lie inside quotes, from where all the rest can look like one record.
const MAX_GUESSED_RECORD_BYTES: usize = 16 * CHUNK_BYTES;
/// A sample has both ends of a file, and one more place for so many chunks, up to a limit.
const SAMPLE_BYTES: usize = CHUNK_BYTES / if cfg!(test) { 1 } else { 16 };
const CHUNKS_PER_SAMPLE: usize = 64;
const MAX_SAMPLES: usize = 32;
/// The columns that a thread may hold summaries of, over all its chunks, before they are merged.
const MAX_HELD_COLUMNS: usize = 100_000;
const SUMMARY_BYTES_PER_COLUMN: usize = 256;

/// Goes through records, as [`Records::survey`] does.
pub trait Visit<S>: FnMut(&[u8], usize, bool) -> Result<Surveyed<S>, Fault> {}
impl<S, F: FnMut(&[u8], usize, bool) -> Result<Surveyed<S>, Fault>> Visit<S> for F {}

struct Progress<S> {
    /// The records of each of the first chunks, and what those hold.
    parts: Vec<Part>,
    summary: S,
    /// Later chunks, each from its guessed start.
    ahead: BTreeMap<usize, (u64, Surveyed<S>)>,
    /// What the sample holds, and its bytes for each row.
    sample: Option<(S, f64)>,
}

/// A file's records, in one part for each chunk.
pub struct Parts<S> {
    source: Source,
    range: Range<u64>,
    progress: Arc<Mutex<Progress<S>>>,
    rows: u64,
    rests_on_sample: bool,
    /// The chunks that the statement has read from guessed starts. `None` is a failure to do so.
    guesses: Mutex<Vec<(usize, Option<u64>)>>,
}

/// The whole records of a part.
pub struct Loaded {
    pub part: Part,
    pub bytes: Bytes,
    /// They have just been surveyed, by the last call of the closure.
    pub is_fresh: bool,
}

/// Surveys `range`, or a sample of it if the statement may guess, and checks that it is UTF-8. `key`
/// names all that `records` depends on besides the statement's options.
pub fn survey<R: Records>(
    source: &Source,
    range: Range<u64>,
    key: &str,
    records: &R,
    context: &Context<'_>,
) -> Result<(Parts<R::Summary>, R::Summary), Failure> {
    let chunks = (range.end - range.start).div_ceil(CHUNK_BYTES as u64) as usize;
    let progress =
        source.remembered().fact(&format!("{} {range:?} {key}", context.request), || {
            let summary = records.blank();
            let bytes = chunks * size_of::<Part>()
                + R::column_count(&summary).max(64) * SUMMARY_BYTES_PER_COLUMN;
            Ok((
                Mutex::new(Progress {
                    parts: Vec::new(),
                    summary,
                    ahead: BTreeMap::new(),
                    sample: None,
                }),
                bytes,
            ))
        })?;
    let mut parts = Parts {
        source: source.clone(),
        range,
        progress,
        rows: 0,
        rests_on_sample: false,
        guesses: Mutex::default(),
    };
    let is_large = parts.range.end - parts.range.start > 4 * SAMPLE_BYTES as u64;
    if context.may_guess
        && is_large
        && parts.known(chunks - 1).is_none()
        && parts.take_sample(records)
    {
        let progress = lock(&parts.progress);
        let (mut summary, sample) = (progress.summary.clone(), progress.sample.clone());
        drop(progress);
        if let Some((sample, row_bytes)) = sample {
            records.merge(&mut summary, sample);
            let rows = ((parts.range.end - parts.range.start) as f64 / row_bytes) as u64;
            return Ok((Parts { rows, rests_on_sample: true, ..parts }, summary));
        }
    }
    parts.finish(records)?;
    let progress = lock(&parts.progress);
    parts.rows = progress.parts.iter().map(|part| part.rows).sum();
    let summary = progress.summary.clone();
    drop(progress);
    Ok((parts, summary))
}

impl<S: Clone + Send + 'static> Parts<S> {
    pub fn count(&self) -> usize {
        (self.range.end - self.range.start).div_ceil(CHUNK_BYTES as u64) as usize
    }

    /// An estimate while the types rest on a sample.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn rests_on_sample(&self) -> bool {
        self.rests_on_sample
    }

    /// The part, if it has been surveyed.
    pub fn known(&self, chunk: usize) -> Option<Part> {
        lock(&self.progress).parts.get(chunk).cloned()
    }

    /// Whether every start that the statement has guessed has proved right.
    pub fn were_starts_right(&self) -> bool {
        let is_right = |&(chunk, start): &(usize, Option<u64>)| {
            start.is_some() && self.known(chunk).map(|it| it.start) == start
        };
        lock(&self.guesses).iter().all(is_right)
    }

    /// Where the records of the first chunk that is not known start.
    fn frontier(&self, progress: &Progress<S>) -> u64 {
        progress.parts.last().map_or(self.range.start, |part| part.start + part.len as u64)
    }

    /// A record that starts exactly at a chunk's first byte belongs to the chunk before.
    fn bounds(&self, chunk: usize) -> Range<u64> {
        let start = self.range.start + (chunk * CHUNK_BYTES) as u64;
        start..(start + CHUNK_BYTES as u64 + 1).min(self.range.end)
    }

    /// Visits the records that start in `bounds`: from `start`, or else from a guess.
    fn visit(
        &self,
        bounds: Range<u64>,
        start: Option<u64>,
        records: &impl Records,
        visit: &mut impl Visit<S>,
    ) -> Result<(u64, Surveyed<S>, Bytes), Failure> {
        let from = start.unwrap_or(bounds.start);
        let (limit, mut overlap) = (bounds.end.saturating_sub(from) as usize, OVERLAP_BYTES);
        let most = if start.is_some() { MAX_RECORD_BYTES } else { MAX_GUESSED_RECORD_BYTES };
        loop {
            let len = (self.range.end - from).min((limit + overlap) as u64);
            let (bytes, is_last) =
                (Bytes::from(self.source.read(from, len as usize)?), from + len == self.range.end);
            let first = if start.is_some() { Some(0) } else { records.guess_start(&bytes) };
            let first = first
                .filter(|&first| first <= bytes.len())
                .ok_or(Failure::Fault(from, Fault::Incomplete(0)))?;
            let (start, bytes, limit) =
                (from + first as u64, bytes.slice(first..), limit.saturating_sub(first));
            let outcome = visit(&bytes, limit, is_last);
            if matches!(outcome, Err(Fault::Incomplete(_))) && !is_last && overlap < most {
                overlap = (overlap * 8).min(most);
                continue;
            }
            // Text in another encoding may well look malformed too.
            let end = outcome.as_ref().map_or(limit.min(bytes.len()), |surveyed| surveyed.end);
            if let Err(error) = simdutf8::compat::from_utf8(&bytes[..end])
                && (outcome.is_ok() || error.error_len().is_some())
            {
                return Err(Failure::Fault(start, Fault::NotUtf8(error.valid_up_to())));
            }
            return outcome
                .map(|surveyed| (start, surveyed, bytes.slice(..end)))
                .map_err(|it| Failure::Fault(start, it));
        }
    }

    /// Takes in a chunk that has been surveyed from `start`, and those that were waiting for it.
    fn add(
        &self,
        chunk: usize,
        start: u64,
        surveyed: Surveyed<S>,
        records: &impl Records<Summary = S>,
    ) {
        let progress = &mut *lock(&self.progress);
        if chunk >= progress.parts.len() {
            progress.ahead.insert(chunk, (start, surveyed));
        }
        while let Some((start, Surveyed { end, rows, summary })) =
            progress.ahead.remove(&progress.parts.len())
            && start == self.frontier(progress)
        {
            records.merge(&mut progress.summary, summary);
            progress.parts.push(Part { start, len: end, rows });
        }
    }

    /// Surveys a chunk from its true start, if that is known, and keeps what it finds.
    fn advance<R: Records<Summary = S>>(
        &self,
        chunk: usize,
        records: &R,
        visit: &mut impl Visit<S>,
    ) -> Result<(Loaded, bool), Failure> {
        let start = {
            let progress = lock(&self.progress);
            (progress.parts.len() == chunk).then(|| self.frontier(&progress))
        };
        let is_guess = start.is_none();
        let (start, surveyed, bytes) = self.visit(self.bounds(chunk), start, records, visit)?;
        let part = Part { start, len: surveyed.end, rows: surveyed.rows };
        self.add(chunk, start, surveyed, records);
        Ok((Loaded { part, bytes, is_fresh: true }, is_guess))
    }

    fn finish<R: Records<Summary = S>>(&self, records: &R) -> Result<(), Failure> {
        let (threads, mut wave_end) = (parallel::threads(), 0);
        let advance = |chunk| {
            self.advance(chunk, records, &mut |bytes: &[u8], limit, is_last| {
                records.survey(bytes, limit, is_last)
            })
        };
        loop {
            parallel::checkpoint()?;
            let progress = lock(&self.progress);
            let (next, columns) = (progress.parts.len(), R::column_count(&progress.summary));
            crate::table::check_width(self.source.name(), columns)?;
            if next == self.count() {
                return Ok(());
            }
            if next < wave_end {
                drop(progress);
                advance(next)?;
                continue;
            }
            let each = if next == 0 { 1 } else { (MAX_HELD_COLUMNS / columns.max(1)).clamp(1, 64) };
            wave_end = self.count().min(next + each * threads);
            let wave: Vec<_> = (next..wave_end)
                .filter(|it| *it == next || !progress.ahead.contains_key(it))
                .collect();
            drop(progress);
            // A chunk that fails is done again once its true start is known.
            parallel::map(threads, wave, |chunk| drop(advance(chunk)));
        }
    }

    /// Says whether there is a sample now. A file with very many columns gets none.
    fn take_sample<R: Records<Summary = S>>(&self, records: &R) -> bool {
        if lock(&self.progress).sample.is_some() {
            return true;
        }
        // Each place in an object takes a request.
        let steps = if self.source.object().is_some() {
            1
        } else {
            (self.count() / CHUNKS_PER_SAMPLE).clamp(1, MAX_SAMPLES)
        };
        let room = u128::from(self.range.end - self.range.start - SAMPLE_BYTES as u64);
        let samples = parallel::map(parallel::threads(), 0..=steps, |step| {
            let start = self.range.start + (room * step as u128 / steps as u128) as u64;
            let visit = &mut |bytes: &[u8], limit, is_last| records.survey(bytes, limit, is_last);
            self.visit(
                start..start + SAMPLE_BYTES as u64,
                (step == 0).then_some(start),
                records,
                visit,
            )
            .map(|it| it.1)
        });
        let (mut all, mut bytes, mut rows) = (records.blank(), 0, 0);
        for sample in samples {
            // A fault may be the guess's or the file's, and only a full survey tells which.
            let Ok(sample) = sample else { return false };
            (bytes, rows) = (bytes + sample.end, rows + sample.rows);
            records.merge(&mut all, sample.summary);
        }
        let is_useful = rows > 0 && R::column_count(&all) * SUMMARY_BYTES_PER_COLUMN <= (512 << 10);
        lock(&self.progress).sample = is_useful.then(|| (all, bytes as f64 / rows as f64));
        is_useful
    }

    /// Reads a part. If it has not been surveyed, `visit` does that, and may keep what it finds on the
    /// way. `is_scan` says that the rows go into the statement's result, and not into an estimate.
    pub fn load<R: Records<Summary = S>>(
        &self,
        chunk: usize,
        records: &R,
        is_scan: bool,
        mut visit: impl Visit<S>,
    ) -> Result<Loaded> {
        // The estimates of many columns come back to the same parts.
        let ahead =
            |(start, it): &(u64, Surveyed<S>)| Part { start: *start, len: it.end, rows: it.rows };
        let surveyed = lock(&self.progress).ahead.get(&chunk).filter(|_| !is_scan).map(ahead);
        if let Some(part) = self.known(chunk).or(surveyed) {
            let bytes = self.source.read(part.start, part.len)?.into();
            return Ok(Loaded { part, bytes, is_fresh: false });
        }
        match self.advance(chunk, records, &mut visit) {
            Ok((loaded, is_guess)) => {
                lock(&self.guesses)
                    .extend((is_guess && is_scan).then_some((chunk, Some(loaded.part.start))));
                Ok(loaded)
            }
            Err(Failure::Other(error)) => Err(error),
            // Finding its line would read the file, and the full survey that follows reports it anyway.
            Err(Failure::Fault(..)) => {
                lock(&self.guesses).extend(is_scan.then_some((chunk, None)));
                Err(Error::data(format!("'{}' has a malformed record", self.source.name())))
            }
        }
    }
}
