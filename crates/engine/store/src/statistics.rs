//! What a column's values prove, and estimates of the rest.

use std::cmp::{Ordering, max_by, min_by};
use std::ops::Range;

use fuselane_tuning::sizes::EXACTLY_COUNTED_ROWS;
use fuselane_types::order::ordered_bits;
use fuselane_types::{ColumnStatistics, DataType, Datum, Result, Value};

use crate::BLOCK_ROWS;
use crate::codes::{Integer, with_codes};
use crate::column::{ColumnData, StoredColumn};
use crate::hash::{RowIndex, Sketch, StringKey, float_key, hash_datum};
use crate::parallel::{by_stretches, checkpoint};
use crate::strings::Strings;

/// A bitmap over the range of the codes may spend this many bits on each row.
const BITMAP_BITS_PER_ROW: usize = 32;
const BYTE_MAP_SIZE: usize = 1 << 16;
/// A longer string is not kept as a minimum or maximum.
const LONGEST_EXTREME: usize = 256;

/// Of all rows, the deleted ones too.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Summary {
    /// An estimate once rows have been updated. It is 0 only if no row has ever been NULL.
    pub null_count: usize,
    /// An estimate.
    pub distinct: usize,
    pub unique: bool,
    pub sorted: bool,
    /// No value lies outside these.
    pub extremes: Option<(Value, Value)>,
}

impl Summary {
    /// Whether the two are proved to have no value in common.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        let is_less = |a: &Value, b: &Value| a.as_datum().compare(b.as_datum()).is_lt();
        let both = self.extremes.as_ref().zip(other.extremes.as_ref());
        both.is_some_and(|(a, b)| is_less(&a.1, &b.0) || is_less(&b.1, &a.0))
    }

    /// That of two columns together. `seam` compares the last value of one with the first of the next.
    pub fn followed_by(&self, next: &Self, seam: Option<Ordering>) -> Self {
        let order = |x: &Value, y: &Value| x.as_datum().compare(y.as_datum());
        let sorted = self.sorted && next.sorted && seam.is_some_and(Ordering::is_le);
        let are_apart = self.is_apart_from(next) || (sorted && seam == Some(Ordering::Less));
        let both = self.extremes.clone().zip(next.extremes.clone());
        Self {
            null_count: self.null_count + next.null_count,
            distinct: if are_apart {
                self.distinct + next.distinct
            } else {
                self.distinct.max(next.distinct)
            },
            unique: self.unique && next.unique && are_apart,
            sorted,
            extremes: both.map(|(a, b)| (min_by(a.0, b.0, order), max_by(a.1, b.1, order))),
        }
    }

    pub fn to_statistics(&self, rows: usize) -> ColumnStatistics {
        let (min, max) = self.extremes.clone().unzip();
        ColumnStatistics {
            never_null: self.null_count == 0,
            unique: self.unique,
            sorted: self.sorted,
            null_fraction: self.null_count as f64 / rows.max(1) as f64,
            distinct: Some(self.distinct as f64),
            min,
            max,
        }
    }
}

/// Whether the stored form of a type compares as its values do. A month equals 30 days.
pub(crate) fn compares_as_stored(data_type: DataType) -> bool {
    data_type != DataType::Interval
}

/// The whole summary. `sketched` is an estimate of distinct values that the caller has already.
pub(crate) fn summarize(column: &StoredColumn, sketched: Option<usize>) -> Result<Summary> {
    let mut summary = survey(column)?;
    let values = column.rows - summary.null_count;
    if !summary.unique {
        let exact = count_distinct(column, &summary)?;
        summary.unique = exact == Some(values) && compares_as_stored(column.data_type);
        let estimate = exact.or(sketched).map_or_else(|| sketch(column), Ok)?;
        summary.distinct = estimate.clamp(values.min(1), values);
    }
    Ok(summary)
}

/// The part of the summary that needs no counting. It proves `unique` only by order.
fn survey(column: &StoredColumn) -> Result<Summary> {
    let null_count = column.nulls().map_or(0, |nulls| nulls.iter().map(|&n| usize::from(n)).sum());
    let mut summary = Summary { null_count, ..Summary::default() };
    if compares_as_stored(column.data_type) {
        (summary.sorted, summary.unique) =
            if null_count == 0 { order(column, 0..column.rows)? } else { (false, false) };
        summary.extremes = extremes(column, summary.sorted)?;
    }
    summary.distinct = if summary.unique { column.rows } else { 0 };
    Ok(summary)
}

/// Whether the values never fall, and whether they always rise.
pub(crate) fn order(column: &StoredColumn, rows: Range<usize>) -> Result<(bool, bool)> {
    fn of_codes<T: Integer>(codes: &[T]) -> (bool, bool) {
        let mut rises = true;
        // Whole blocks have no early exit, so that they vectorize.
        for start in (1..codes.len()).step_by(BLOCK_ROWS) {
            let block = &codes[start..codes.len().min(start + BLOCK_ROWS)];
            let (falls, repeats) = (codes[start - 1..].iter().zip(block))
                .fold((false, false), |(falls, repeats), (a, b)| {
                    (falls | (a > b), repeats | (a == b))
                });
            if falls {
                return (false, false);
            }
            rises &= !repeats;
        }
        (true, rises)
    }
    if let ColumnData::Int { codes, .. } | ColumnData::Dictionary { codes, sorted: true, .. } =
        column.data()
    {
        return Ok(with_codes!(codes, |codes| of_codes(&codes[rows])));
    }
    let mut rises = true;
    for row in rows.start + 1..rows.end {
        checkpoint()?;
        match column.datum(row - 1).compare(column.datum(row)) {
            Ordering::Less => {}
            Ordering::Equal => rises = false,
            Ordering::Greater => return Ok((false, false)),
        }
    }
    Ok((true, rises))
}

fn present_rows(column: &StoredColumn) -> impl Iterator<Item = usize> {
    present_among(column.nulls(), 0..column.rows)
}

fn present_among(nulls: Option<&[u8]>, rows: Range<usize>) -> impl Iterator<Item = usize> {
    rows.filter(move |&row| nulls.is_none_or(|nulls| nulls[row] == 0))
}

fn extremes(column: &StoredColumn, sorted: bool) -> Result<Option<(Value, Value)>> {
    let Some(first) = present_rows(column).next() else { return Ok(None) };
    let (min, max) = match column.data() {
        _ if sorted => (column.datum(0), column.datum(column.rows - 1)),
        ColumnData::Int { min, max, .. } => (column.int_datum(min), column.int_datum(max)),
        ColumnData::Float(values) => {
            let rank = |value: f64| ordered_bits(float_key(value) as i64);
            let (usual, nulls) = (rank(values[first]), column.nulls());
            let mut ends = (usual, usual);
            by_stretches(column.rows, |rows| {
                let ranks = values[rows.clone()].iter().map(|value| rank(*value));
                let wider = |(min, max): (i64, i64), rank| (min.min(rank), max.max(rank));
                let unless_null = |(rank, null): (i64, &u8)| if *null == 0 { rank } else { usual };
                ends = fuselane_simd::vectorized(
                    #[inline(always)]
                    || match nulls {
                        None => ranks.fold(ends, wider),
                        Some(nulls) => ranks.zip(&nulls[rows]).map(unless_null).fold(ends, wider),
                    },
                );
            })?;
            let value = |rank| Datum::Float(f64::from_bits(ordered_bits(rank) as u64));
            (value(ends.0), value(ends.1))
        }
        // Every entry of a fresh dictionary is in use, unless all rows are NULL.
        ColumnData::Dictionary { entries, sorted: true, .. } => {
            (Datum::Bytes(entries.get(0)), Datum::Bytes(entries.get(entries.len() - 1)))
        }
        ColumnData::Dictionary { entries, .. } => string_extremes(entries, None, 0)?,
        ColumnData::Strings(strings) => string_extremes(strings, column.nulls(), first)?,
    };
    let is_short = |datum| !matches!(datum, Datum::Bytes(bytes) if bytes.len() > LONGEST_EXTREME);
    Ok((is_short(min) && is_short(max)).then(|| (min.to_value(), max.to_value())))
}

/// `first` is a string that is not NULL.
fn string_extremes<'a>(
    strings: Strings<'a>,
    nulls: Option<&[u8]>,
    first: usize,
) -> Result<(Datum<'a>, Datum<'a>)> {
    let key = |index| StringKey::new(strings.bytes, strings.span(index));
    let (mut min, mut max) = (key(first), key(first));
    by_stretches(strings.len(), |stretch| {
        for key in present_among(nulls, stretch).map(key) {
            if key.compare(&min).is_lt() {
                min = key;
            } else if key.compare(&max).is_gt() {
                max = key;
            }
        }
    })?;
    Ok((Datum::Bytes(min.bytes), Datum::Bytes(max.bytes)))
}

/// The exact number of distinct values, where that is cheap.
fn count_distinct(column: &StoredColumn, summary: &Summary) -> Result<Option<usize>> {
    if summary.null_count == column.rows {
        return Ok(Some(0));
    }
    let counted = match column.data() {
        ColumnData::Dictionary { entries, .. } => Some(entries.len()),
        ColumnData::Int { codes, .. } if summary.sorted => Some(with_codes!(codes, |codes| {
            1 + codes.iter().zip(&codes[1..]).filter(|(a, b)| a != b).count()
        })),
        ColumnData::Int { .. } => count_in_range(column)?,
        _ => None,
    };
    Ok(counted
        .or_else(|| (column.rows <= EXACTLY_COUNTED_ROWS.get()).then(|| count_by_hashing(column))))
}

/// Whether no two values are equal, at whatever cost.
pub(crate) fn is_unique(column: &StoredColumn) -> Result<bool> {
    let distinct = count_in_range(column)?.unwrap_or_else(|| count_by_hashing(column));
    Ok(distinct == present_rows(column).count())
}

/// Counts codes by marking them in a map of their range, unless the range is too wide.
fn count_in_range(column: &StoredColumn) -> Result<Option<usize>> {
    let (codes, least, span) = match column.data() {
        ColumnData::Int { codes, base, min, max } => (codes, min - base, max.saturating_sub(min)),
        ColumnData::Dictionary { codes, entries, .. } => (codes, 0, entries.len() as i128 - 1),
        _ => return Ok(None),
    };
    if span >= (column.rows * BITMAP_BITS_PER_ROW) as i128 {
        return Ok(None);
    }
    let mut marks = Marks::new(span as usize + 1);
    by_stretches(column.rows, |rows| {
        with_codes!(codes, |codes| {
            let places = codes[rows.clone()].iter().map(|code| (code.widen() - least) as usize);
            match column.nulls() {
                None => marks.add(places),
                Some(nulls) => {
                    let present = places.zip(&nulls[rows]).filter(|(_, null)| **null == 0);
                    marks.add(present.map(|(place, _)| place));
                }
            }
        })
    })?;
    Ok(Some(marks.count()))
}

/// The places of a range that have been seen.
enum Marks {
    Bytes(Vec<bool>),
    Bits(Vec<u64>),
}

impl Marks {
    fn new(size: usize) -> Self {
        match size {
            ..=BYTE_MAP_SIZE => Self::Bytes(vec![false; size]),
            _ => Self::Bits(vec![0; size.div_ceil(64)]),
        }
    }

    fn add(&mut self, places: impl Iterator<Item = usize>) {
        match self {
            // A small range is usually full long before the column ends.
            Self::Bytes(seen) if !seen.contains(&false) => {}
            Self::Bytes(seen) => places.for_each(|place| seen[place] = true),
            Self::Bits(words) => places.for_each(|place| words[place / 64] |= 1 << (place % 64)),
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Bytes(seen) => seen.iter().filter(|seen| **seen).count(),
            Self::Bits(words) => words.iter().map(|word| word.count_ones() as usize).sum(),
        }
    }
}

fn count_by_hashing(column: &StoredColumn) -> usize {
    let mut index = RowIndex::with_capacity(column.rows);
    let is_new = |&row: &usize| {
        let value = column.datum(row);
        let is_equal = |other| column.datum(other).compare(value).is_eq();
        index.find_or_insert(hash_datum(value), row, is_equal).is_none()
    };
    present_rows(column).filter(is_new).count()
}

fn sketch(column: &StoredColumn) -> Result<usize> {
    // What lies under the NULLs adds too little to matter.
    let mut sketch = Sketch::default();
    by_stretches(column.rows, |rows| match column.data() {
        ColumnData::Int { codes, .. } | ColumnData::Dictionary { codes, .. } => {
            with_codes!(codes, |codes| {
                let word = |code: i128| code as u64 ^ ((code >> 64) as u64).rotate_left(29);
                sketch.add_words(&codes[rows], |code| word(code.widen()));
            });
        }
        ColumnData::Float(values) => {
            sketch.add_words(&values[rows], float_key);
        }
        ColumnData::Strings(strings) => {
            rows.for_each(|row| sketch.add(StringKey::new(strings.bytes, strings.span(row)).hash()))
        }
    })?;
    Ok(sketch.estimate())
}
