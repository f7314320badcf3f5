//! Quantiles of moving frames. Each partition's rows are sorted by value once. A frame is then a set
//! of places in that order, and a cursor stays near the rank that was last asked for.

use std::cell::Cell;
use std::cmp::Ordering;

use fuselane_types::aggregate::ByRank;
use fuselane_types::order::ordered_bits;
use fuselane_types::{AggregateFunction, DataType, Datum, Interval, Result};

use super::Call;
use super::results::{Results, as_word};
use super::segment::{HeldRows, NEW_PARTITION, Segment};
use crate::operand::{Column, float_of};
use crate::states::result_check;
use crate::{Heaps, TextHeap};

const NO_PLACE: u32 = u32::MAX;

/// Orders values as far as one word can. NULL is least.
fn prefix(value: Datum<'_>) -> u64 {
    let signed = match value {
        Datum::Null => i64::MIN,
        Datum::Bool(truth) => truth.into(),
        Datum::Int(int) => int.clamp(i64::MIN.into(), i64::MAX.into()) as i64,
        Datum::Float(float) if float.is_nan() => i64::MAX,
        Datum::Float(float) => ordered_bits((float + 0.0).to_bits().cast_signed()),
        Datum::Bytes(bytes) => {
            return u64::from_be_bytes(std::array::from_fn(|at| {
                bytes.get(at).copied().unwrap_or(0)
            }));
        }
    };
    signed.cast_unsigned() ^ 1 << 63
}

/// Sorts rows by a word made of `first`, and by `compare` where that does not decide.
pub fn sort_rows(
    segment: &Segment,
    first: &Column,
    rows: &mut [u32],
    compare: impl Fn(&u32, &u32) -> Ordering,
) -> Result<()> {
    let word = |row: &u32| prefix(first.datum(*row as usize));
    let (least, most) = rows
        .iter()
        .map(word)
        .fold((u64::MAX, 0), |(low, high), word| (low.min(word), high.max(word)));
    let row_bits = usize::BITS - segment.len().leading_zeros();
    let lost_bits = row_bits.saturating_sub(most.saturating_sub(least).leading_zeros());
    let mut buffer = segment.array::<u64>(rows.len())?;
    let words = &mut buffer.as_mut_slice::<u64>()[..rows.len()];
    for (packed, row) in words.iter_mut().zip(&*rows) {
        *packed = (word(row) - least) >> lost_bits << row_bits | u64::from(*row);
    }
    words.sort_unstable();
    let mut start = 0;
    for ties in words.chunk_by(|a, b| a >> row_bits == b >> row_bits) {
        let own = &mut rows[start..start + ties.len()];
        own.iter_mut()
            .zip(ties)
            .for_each(|(row, packed)| *row = (packed & ((1 << row_bits) - 1)) as u32);
        own.sort_unstable_by(&compare);
        start += ties.len();
    }
    Ok(())
}

/// A set of places, as levels of bits. A bit of one level says that a word of the one below has any.
struct Places(Vec<Vec<u64>>);

impl Places {
    fn new(count: usize) -> Self {
        let sizes = std::iter::successors(Some(count / 64 + 1), |words| {
            (*words > 1).then(|| words / 64 + 1)
        });
        Self(sizes.map(|words| vec![0; words]).collect())
    }

    #[inline]
    fn flip(&mut self, mut place: usize) -> bool {
        let is_added = self.0[0][place / 64] >> (place % 64) & 1 == 0;
        for level in &mut self.0 {
            let (word, bit) = (&mut level[place / 64], 1 << (place % 64));
            *word ^= bit;
            if *word & !bit != 0 {
                break;
            }
            place /= 64;
        }
        is_added
    }

    /// The least place from `from` on, or with `BACK` the greatest before it. There must be one.
    #[inline]
    fn nearest<const BACK: bool>(&self, from: usize) -> usize {
        let end_of = |word: u64| if BACK { word.ilog2() } else { word.trailing_zeros() } as usize;
        let (mut at, mut level) = (from, 0);
        let mut place = loop {
            let below = (1u64 << (at % 64)) - 1;
            let word = self.0[level][at / 64] & if BACK { below } else { !below };
            if word != 0 {
                break at / 64 * 64 + end_of(word);
            }
            (at, level) = (at / 64 + usize::from(!BACK), level + 1);
        };
        self.0[..level].iter().rev().for_each(|below| place = place * 64 + end_of(below[place]));
        place
    }
}

/// The fraction, if all rows have the same.
pub fn one_fraction(segment: &Segment, call: &Call<Column>) -> Option<f64> {
    let Some(fractions) = call.arguments.get(1) else { return Some(0.5) };
    let first = fractions.get(0)?;
    (0..segment.len()).all(|row| fractions.get(row) == Some(first)).then(|| float_of(first))
}

/// Returns what keeps the strings among the results alive.
pub fn pick_in_frames(
    segment: &Segment,
    call: &Call<Column>,
    function: &dyn AggregateFunction,
    (finish, fraction): (&ByRank, f64),
    results: &mut Results,
) -> Result<Heaps> {
    let (values, is_span) = (call.arguments[0], function.argument_types()[0] == DataType::Interval);
    let is_taken =
        |row: &usize| call.filter.iter().chain([&values]).all(|column| column.get(*row).is_some());
    let [mut sorted, mut place_of] =
        [segment.array::<u32>(segment.len())?, segment.array::<u32>(segment.len())?];
    let (sorted, place_of) = (sorted.as_mut_slice::<u32>(), place_of.as_mut_slice::<u32>());
    let (mut first_row, mut taken) = (0, 0);
    for partition in segment.marks.chunk_by(|_, next| *next != NEW_PARTITION) {
        let (rows, start) = (first_row..first_row + partition.len(), taken);
        for row in rows.filter(is_taken) {
            (sorted[taken], taken) = (row as u32, taken + 1);
        }
        let own = &mut sorted[start..taken];
        if is_span {
            let length = |span: i128| (Interval::unpack(span).total_micros(), span);
            own.sort_unstable_by_key(|row| values.get(*row as usize).map(length));
        } else {
            sort_rows(segment, &values, own, |a, b| {
                values.compare(*a as usize, &values, *b as usize)
            })?;
        }
        first_row += partition.len();
    }
    place_of.fill(NO_PLACE);
    sorted[..taken].iter().zip(0..).for_each(|(row, place)| place_of[*row as usize] = place);

    let (mut places, mut held, mut len) = (Places::new(taken), HeldRows::default(), 0);
    // A place, and how many of the frame's lie before it.
    let cursor = Cell::new((0, 0));
    let (mut heap, check) =
        (TextHeap::new(&segment.workers.memory), result_check(function.return_type()));
    segment.for_each_frame(&call.frame, |row, pieces| {
        let (at, mut before) = cursor.get();
        // A row that passes from one piece to another is flipped twice.
        held.move_to(pieces, |row, _| {
            if place_of[row] != NO_PLACE {
                let place = place_of[row] as usize;
                let change = if places.flip(place) { 1 } else { usize::MAX };
                len = change.wrapping_add(len);
                before = if place < at { change.wrapping_add(before) } else { before };
            }
        });
        cursor.set((at, before));
        let value = |rank: usize| {
            let (mut at, before) = cursor.get();
            (rank..before).for_each(|_| at = places.nearest::<true>(at));
            at = places.nearest::<false>(at);
            (before..rank).for_each(|_| at = places.nearest::<false>(at + 1));
            cursor.set((at, rank));
            values.datum(sorted[at] as usize)
        };
        let result = if len == 0 { Datum::Null } else { check(finish(len, fraction, &value)?)? };
        results.set(row, as_word(result, &mut heap)?);
        Ok(())
    })?;
    Ok(heap.share())
}
