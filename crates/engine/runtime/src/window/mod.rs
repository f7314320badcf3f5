//! Window functions over columns that generated code has evaluated.
//!
//! The rows are sorted and cut into segments, which are whole partitions unless every frame is
//! short. Each call on each segment is a task of its own.

mod blocks;
mod call;
mod counts;
mod distinct;
mod fold;
mod general;
mod navigation;
mod plain;
mod ranking;
mod ranks;
mod results;
mod segment;
mod spilled;

use std::cmp::Ordering;
use std::ops::Range;

use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::WINDOW_SEGMENT_ROWS;
use fuselane_types::{Error, Representation, Result};

pub use self::call::{Bound, Call, Exclusion, Frame, Function, Unit};
use self::results::Results;
use self::segment::{Key, NEW_GROUP, NEW_PARTITION, PEER, Segment};
use crate::operand::Column;
use crate::scatter::Scatter;
use crate::sort::{self, SortWord};
use crate::{Block, Buffer, Heaps, Operand, Origin, Place, Relation, Storage, Workers};

const OPERATOR: &str = "a window function";
/// The rows beyond a segment are computed twice, so it is many times as long as those.
const ROWS_PER_REACH: usize = 16;

/// The order key that `RANGE` searches.
pub struct RangeKey {
    pub operand: Operand,
    pub descending: bool,
    pub nulls_first: bool,
}

/// A call, and the columns of the output for its values and its NULL flags.
pub struct Computed {
    pub call: Call<Operand>,
    pub values: usize,
    pub nulls: Option<usize>,
}

pub struct Window {
    /// The input's first columns, each with the bits of it that belong to the partition's keys.
    pub keys: Vec<(SortWord, u64)>,
    pub range_key: Option<RangeKey>,
    pub output: Vec<Storage>,
    /// The columns of the input that the output starts with.
    pub carried: Vec<usize>,
    pub calls: Vec<Computed>,
}

impl Window {
    pub fn compute(&self, rows: Relation, layout: &[Storage], workers: &Workers) -> Result<Block> {
        let keys = self.sort_words();
        let input = if keys.is_empty() {
            rows.flatten(layout, workers, OPERATOR)?
        } else {
            sort::sort(rows, layout, &keys, usize::MAX, workers)?
        };
        self.compute_sorted(input, workers)
    }

    fn compute_sorted(&self, input: Block, workers: &Workers) -> Result<Block> {
        self.check_output(&input);
        let marks = self.marks(&input, workers)?;
        let marks = &marks.as_slice::<u8>()[..input.len()];
        let reach = self.calls.iter().try_fold(0, |most, own| Some(reach(&own.call)?.max(most)));
        let segments = segments(marks, reach);

        let mut output = Block::new(&self.output, input.len(), &workers.memory, OPERATOR)?;
        // SAFETY: by `check_output`, each column is filled once, and one of strings with strings of
        // the input or of a task's heap. The block holds both before it is returned.
        let targets: Vec<_> =
            unsafe { output.split_columns(input.len()) }.into_iter().map(Scatter::new).collect();
        let jobs = self.calls.len() + self.carried.len();
        let heaps = workers.map(input.len(), segments.len() * jobs, |task| {
            let (rows, job) = (&segments[task / jobs], task % jobs);
            let target = |column: usize| {
                let width = self.output[column].width();
                // SAFETY: by `check_output` each job has its own columns, and segments do not overlap.
                unsafe { targets[column].part(rows.start * width, rows.len() * width) }
            };
            let Some(Computed { call, values, nulls }) = self.calls.get(job) else {
                let column = job - self.calls.len();
                let (source, width) =
                    (input.column(self.carried[column]), self.output[column].width());
                target(column).copy_from_slice(&source[rows.start * width..rows.end * width]);
                return Ok(Heaps::default());
            };
            // The frames of a segment that is a part of a partition reach beyond it.
            let beyond = |row: usize| {
                reach.filter(|_| marks.get(row).is_some_and(|mark| *mark != NEW_PARTITION))
            };
            let seen = rows.start.saturating_sub(beyond(rows.start).unwrap_or(0))
                ..marks.len().min(rows.end + beyond(rows.end).unwrap_or(0));
            let read = |operand: &Operand| Column::new(operand, &input, seen.clone());
            let key = self.range_key.as_ref().map(|key| Key {
                column: read(&key.operand),
                descending: key.descending,
                nulls_first: key.nulls_first,
            });
            let call = Call {
                function: call.function.clone(),
                arguments: call.arguments.iter().map(read).collect(),
                filter: call.filter.as_ref().map(read),
                distinct: call.distinct,
                ignore_nulls: call.ignore_nulls,
                frame: call.frame.try_map(|operand| Ok::<_, Error>(read(operand)))?,
            };
            let mut results = Results::new(
                self.output[*values],
                target(*values),
                nulls.map(target),
                rows.start - seen.start,
            );
            evaluate(&Segment { marks: &marks[seen], key, workers }, &call, &mut results)
        })?;
        output.hold(&Heaps::bundle(heaps.into_iter().chain([input.heaps()])));
        Ok(output)
    }

    /// Panics unless the calls fill the columns after the carried ones, in order, and each column is
    /// one of strings just if its values are.
    fn check_output(&self, input: &Block) {
        let mut columns = self.output.iter().enumerate();
        for (carried, (_, storage)) in self.carried.iter().zip(&mut columns) {
            assert_eq!(*storage, input.storage(*carried).shared());
        }
        for Computed { call, values, nulls } in &self.calls {
            let (column, storage) = columns.next().expect("a column for each call");
            let is_shared = *storage == Storage::Text(Origin::Shared);
            assert!(column == *values && (!storage.is_text() || is_shared && gives_strings(call)));
            assert!(nulls.is_none_or(|nulls| columns.next() == Some((nulls, &Storage::Bytes4))));
        }
        assert!(columns.next().is_none());
    }

    /// A byte for each row that says how it differs from the row before.
    fn marks(&self, input: &Block, workers: &Workers) -> Result<Buffer> {
        let mut buffer = workers.memory.allocate(input.len(), OPERATOR)?;
        let marks = Scatter::new(buffer.as_mut_slice::<u8>());
        workers.for_each(input.len(), input.len().div_ceil(WINDOW_SEGMENT_ROWS.get()), |task| {
            let rows = task * WINDOW_SEGMENT_ROWS.get()
                ..input.len().min((task + 1) * WINDOW_SEGMENT_ROWS.get());
            // SAFETY: `rows` is the task's own multiple of the segment size.
            let marks = unsafe { marks.part(rows.start, rows.len()) };
            marks.fill(PEER);
            let skipped = usize::from(task == 0);
            marks[..skipped].fill(NEW_PARTITION);
            for (column, (key, partition)) in self.keys.iter().enumerate() {
                let rows = rows.start + skipped - 1..rows.end;
                let words = &input.column::<u64>(column)[rows.clone()];
                let texts = (*key != SortWord::Plain).then(|| input.texts(column).rows(rows));
                for (at, (mark, [a, b])) in
                    marks[skipped..].iter_mut().zip(words.array_windows()).enumerate()
                {
                    let changed = match texts {
                        None => a ^ b,
                        Some(texts) if a == b || texts.get(at) == texts.get(at + 1) => 0,
                        Some(_) => u64::MAX,
                    };
                    let own = if changed != 0 { NEW_GROUP } else { PEER };
                    *mark = (*mark).max(if changed & partition != 0 { NEW_PARTITION } else { own });
                }
            }
            Ok(())
        })?;
        Ok(buffer)
    }
}

/// How many rows before or after its own a row's result can depend on, if that is bounded.
fn reach(call: &Call<Operand>) -> Option<usize> {
    let constant = |operand: &Operand| match operand.values {
        Place::Constant(rows) => u32::try_from(rows.unsigned_abs()).ok().map(|rows| rows as usize),
        Place::Column(_) => None,
    };
    let distance = |bound: &Bound<Operand>| match bound {
        Bound::CurrentRow => Some(0),
        bound => constant(bound.operand()?),
    };
    match call.function {
        Function::Lag | Function::Lead if !call.ignore_nulls => constant(&call.arguments[1]),
        _ if call.function.uses_frame() && call.frame.unit == Unit::Rows => {
            Some(distance(&call.frame.start)?.max(distance(&call.frame.end)?))
        }
        _ => None,
    }
}

/// Segments end with partitions. With a `reach` they also end within one that is far longer.
fn segments(marks: &[u8], reach: Option<usize>) -> Vec<Range<usize>> {
    let (mut segments, mut start) = (Vec::new(), 0);
    while start < marks.len() {
        let least = marks.len().min(start + WINDOW_SEGMENT_ROWS.get());
        let rest = marks[least..].iter().take_while(|mark| **mark != NEW_PARTITION);
        let end = match reach.map(|reach| reach * ROWS_PER_REACH + 1) {
            Some(most) if rest.clone().nth(most).is_some() && FastPath::CutPartition.take() => {
                least + most
            }
            _ => least + rest.count(),
        };
        segments.push(start..end);
        start = end;
    }
    segments
}

/// Whether each result of a call is NULL, or a string of its operands or of its own heap.
fn gives_strings(call: &Call<Operand>) -> bool {
    let is_string = |argument: usize| {
        let Operand { kind, values, .. } = call.arguments[argument];
        kind == Representation::Bytes || matches!(values, Place::Constant(0))
    };
    match &call.function {
        Function::Lag | Function::Lead => is_string(0) && is_string(2),
        Function::FirstValue
        | Function::LastValue
        | Function::NthValue
        | Function::Min
        | Function::Max => is_string(0),
        Function::General(function) => {
            function.return_type().representation() == Representation::Bytes
        }
        _ => false,
    }
}

/// Returns what keeps the strings alive that the call has made.
fn evaluate(segment: &Segment, call: &Call<Column>, results: &mut Results) -> Result<Heaps> {
    let is_float = || call.arguments[0].kind == Representation::Float;
    match &call.function {
        Function::RowNumber => ranking::row_number(segment, results),
        Function::Rank => ranking::rank(segment, results),
        Function::DenseRank => ranking::dense_rank(segment, results),
        Function::PercentRank => ranking::percent_rank(segment, results),
        Function::CumeDist => ranking::cume_dist(segment, results),
        Function::Ntile => ranking::ntile(segment, &call.arguments[0], results),
        Function::Lag | Function::Lead => navigation::shift(segment, call, results),
        Function::FirstValue | Function::LastValue | Function::NthValue => {
            navigation::pick(segment, call, results)
        }
        Function::Sum if call.distinct && is_float() => {
            Err(Error::internal("a sum of distinct floats needs its states"))
        }
        Function::Count | Function::Sum if call.distinct => {
            distinct::count_or_sum(segment, call, results)
        }
        Function::Count => plain::count(segment, call, results),
        Function::Sum if is_float() => plain::float_sum(segment, call, results),
        Function::Sum => plain::exact_sum(segment, call, results),
        Function::Min => plain::extreme(segment, call, Ordering::Less, results),
        Function::Max => plain::extreme(segment, call, Ordering::Greater, results),
        Function::General(function) => {
            return general::accumulate(segment, call, &**function, results);
        }
    }?;
    Ok(Heaps::default())
}
