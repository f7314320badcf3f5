//! Index keys: the values of a row's columns, packed into one word.
//!
//! Equal values give equal keys, and a range of values gives a range of keys. Other values may fall
//! in that range too, so an index finds candidates, which the query then tests.

use std::ops::{Range, RangeInclusive};

use fuselane_types::order::ordered_bits;
use fuselane_types::{Datum, Result, Value};

use crate::codes::{Integer, with_codes};
use crate::file::{Decoder, Encoder};
use crate::hash::float_key;
use crate::{BLOCK_ROWS, ColumnData, StoredColumn};

const MAX_BIN_BITS: u32 = 11;
const MAX_HASH_BITS: u32 = 32;
/// What a column that does not fit leaves for each one after it.
const RESERVED_BITS: u32 = 24;
const SAMPLE_ROWS: usize = 16_384;
const LONGEST_BOUND: usize = 128;

/// Values of one column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ValueRange {
    Null,
    /// From one value to another, inclusive. An end that is NULL is open.
    Between(Value, Value),
}

impl ValueRange {
    pub fn only(value: Value) -> Self {
        if value.is_null() { Self::Null } else { Self::Between(value.clone(), value) }
    }

    pub fn is_point(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Between(min, max) => {
                !min.is_null() && min.as_datum().compare(max.as_datum()).is_eq()
            }
        }
    }

    pub fn contains(&self, value: Datum<'_>) -> bool {
        let Self::Between(min, max) = self else { return value.is_null() };
        !value.is_null()
            && (min.is_null() || min.as_datum().compare(value).is_le())
            && (max.is_null() || value.compare(max.as_datum()).is_le())
    }

    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let (Self::Between(a_min, a_max), Self::Between(b_min, b_max)) = (self, other) else {
            return (self == other).then_some(Self::Null);
        };
        // NULL compares as the greatest value, which suits an open upper end.
        let is_less = |a: &Value, b: &Value| a.as_datum().compare(b.as_datum()).is_lt();
        let min = if a_min.is_null() || (!b_min.is_null() && is_less(a_min, b_min)) {
            b_min
        } else {
            a_min
        };
        let max = if is_less(a_max, b_max) { a_max } else { b_max };
        (min.is_null() || !is_less(max, min)).then(|| Self::Between(min.clone(), max.clone()))
    }
}

fn float_ordinal(value: f64) -> i128 {
    ordered_bits(float_key(value) as i64).into()
}

/// NULL, an integer or bytes, in the order of the value.
#[inline(always)]
fn ordinal(value: Datum<'_>) -> Datum<'_> {
    match value {
        Datum::Bool(truth) => Datum::Int(truth.into()),
        Datum::Float(float) => Datum::Int(float_ordinal(float)),
        other => other,
    }
}

fn bit_length(number: u128) -> u32 {
    u128::BITS - number.leading_zeros()
}

fn low_bits(count: u32) -> u64 {
    u64::MAX.unbounded_shr(64 - count)
}

/// How one column's values become codes. NULL is 0.
enum Coding {
    /// One more than the distance from `min`.
    Offset { min: i128, max: i128 },
    /// One more than the number of bounds up to the value, and below that some bits of its hash.
    Binned { bounds: Vec<Value>, hash_bits: u32 },
}

impl Coding {
    /// The coding that loses nothing, which may be too wide.
    fn exact(column: &StoredColumn) -> Option<Self> {
        let (min, max) = match column.data() {
            ColumnData::Int { min, max, .. } => (min, max.max(min)),
            ColumnData::Float(_) => (float_ordinal(f64::NEG_INFINITY), float_ordinal(f64::NAN)),
            _ => return None,
        };
        Some(Self::Offset { min, max })
    }

    fn binned(column: &StoredColumn, rows: &Range<usize>, bits: u32) -> Self {
        let sampled = rows.clone().step_by(rows.len().div_ceil(SAMPLE_ROWS).max(1));
        let mut sample: Vec<_> =
            sampled.map(|row| ordinal(column.datum(row))).filter(|v| !v.is_null()).collect();
        sample.sort_unstable_by(|a, b| a.compare(*b));
        let most = (1 << MAX_BIN_BITS.min(bits / 2)) - 2;
        let bound = |value: &Datum<'_>| match value {
            Datum::Bytes(bytes) => {
                Datum::Bytes(&bytes[..bytes.len().min(LONGEST_BOUND)]).to_value()
            }
            other => other.to_value(),
        };
        let mut bounds: Vec<_> =
            sample.iter().step_by(sample.len().div_ceil(most).max(8)).map(bound).collect();
        bounds.dedup();
        let hash_bits = (bits - bit_length(bounds.len() as u128 + 1)).min(MAX_HASH_BITS);
        Self::Binned { bounds, hash_bits }
    }

    fn bits(&self) -> u32 {
        match self {
            Self::Offset { min, max } => bit_length(max.abs_diff(*min).saturating_add(1)),
            Self::Binned { bounds, hash_bits } => bit_length(bounds.len() as u128 + 1) + hash_bits,
        }
    }

    #[inline(always)]
    fn code(&self, value: Datum<'_>) -> u64 {
        match (self, ordinal(value)) {
            (&Self::Offset { min, max }, Datum::Int(int)) => {
                int.clamp(min, max).abs_diff(min) as u64 + 1
            }
            (Self::Offset { .. }, _) | (_, Datum::Null) => 0,
            (Self::Binned { bounds, hash_bits }, value) => {
                let bin = bounds.partition_point(|bound| bound.as_datum().compare(value).is_le());
                let hash = match value {
                    Datum::Bytes(bytes) => crc32fast::hash(bytes),
                    Datum::Int(int) => crc32fast::hash(&int.to_le_bytes()),
                    _ => 0,
                };
                (bin as u64 + 1) << hash_bits | u64::from(hash) & low_bits(*hash_bits)
            }
        }
    }

    /// The least and the greatest code, unless no row can have such a value.
    fn codes(&self, range: &ValueRange) -> Option<(u64, u64)> {
        let ValueRange::Between(low, high) = range else { return Some((0, 0)) };
        let (low, high) = (ordinal(low.as_datum()), ordinal(high.as_datum()));
        let loose = match *self {
            Self::Offset { min, max } => {
                let is_outside = matches!(low, Datum::Int(low) if low > max)
                    || matches!(high, Datum::Int(high) if high < min);
                (!is_outside).then_some(0)?
            }
            Self::Binned { .. } if range.is_point() => 0,
            Self::Binned { hash_bits, .. } => low_bits(hash_bits),
        };
        let last = if high.is_null() { low_bits(self.bits()) } else { self.code(high) | loose };
        Some(((self.code(low) & !loose).max(1), last))
    }
}

/// The codings of an index's columns, from the key's top bits down. Later columns may have none.
pub(super) struct KeyLayout(Vec<Coding>);

impl KeyLayout {
    pub fn new(columns: &[StoredColumn], rows: &Range<usize>) -> Self {
        let exact_bits = |column: &StoredColumn| Coding::exact(column).map(|exact| exact.bits());
        let (mut codings, mut left) = (Vec::new(), u64::BITS);
        for (position, column) in columns.iter().enumerate() {
            let later = columns[position + 1..].iter();
            let wanted = later.map(|c| exact_bits(c).unwrap_or(u32::MAX).min(RESERVED_BITS));
            let allowed = left - wanted.sum::<u32>().min(left / 2);
            let coding = match Coding::exact(column) {
                Some(exact) if exact.bits() <= allowed => exact,
                _ if allowed >= 4 => Coding::binned(column, rows, allowed),
                _ => break,
            };
            left -= coding.bits();
            codings.push(coding);
        }
        Self(codings)
    }

    /// The keys of rows that the layout was made for.
    pub fn keys(&self, columns: &[StoredColumn], rows: Range<usize>) -> Vec<u64> {
        let (mut keys, mut values) = (vec![0u64; rows.len()], Vec::new());
        for (coding, column) in self.0.iter().zip(columns) {
            let bits = coding.bits();
            if let ColumnData::Dictionary { codes, entries, .. } = column.data()
                && entries.len() < rows.len()
            {
                let known: Vec<_> = (0..entries.len())
                    .map(|at| coding.code(Datum::Bytes(entries.get(at))))
                    .collect();
                let nulls = column.nulls();
                with_codes!(codes, |codes| for (key, row) in keys.iter_mut().zip(rows.clone()) {
                    let is_null = nulls.is_some_and(|nulls| nulls[row] != 0);
                    let code = if is_null { 0 } else { known[codes[row].index()] };
                    *key = key.unbounded_shl(bits) | code;
                });
                continue;
            }
            for (keys, start) in keys.chunks_mut(BLOCK_ROWS).zip(rows.clone().step_by(BLOCK_ROWS)) {
                values.clear();
                column.read(start..start + keys.len(), &mut values);
                for (key, value) in keys.iter_mut().zip(&values) {
                    *key = key.unbounded_shl(bits) | coding.code(*value);
                }
            }
        }
        keys
    }

    /// Holds the key of every row whose first columns have values in `prefix`.
    pub fn key_range(&self, prefix: &[ValueRange]) -> Option<RangeInclusive<u64>> {
        let (mut first, mut last) = (0u64, 0u64);
        for (position, coding) in self.0.iter().enumerate() {
            let bits = coding.bits();
            let (low, high) = match prefix.get(position) {
                Some(range) => coding.codes(range)?,
                None => (0, low_bits(bits)),
            };
            (first, last) = (first.unbounded_shl(bits) | low, last.unbounded_shl(bits) | high);
        }
        (first <= last).then_some(first..=last)
    }

    pub fn encode(&self, out: &mut Encoder) {
        out.list(&self.0, |out, coding| {
            out.flag(matches!(coding, Coding::Binned { .. }));
            match coding {
                Coding::Offset { min, max } => [min, max].into_iter().for_each(|n| out.integer(*n)),
                Coding::Binned { bounds, hash_bits } => {
                    out.byte(*hash_bits as u8);
                    out.list(bounds, |out, bound| {
                        out.flag(matches!(bound, Value::Bytes(_)));
                        match bound {
                            Value::Bytes(bytes) => out.blob(bytes),
                            Value::Int(int) => out.integer(*int),
                            _ => unreachable!("a bound is an ordinal, and not NULL"),
                        }
                    });
                }
            }
        });
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let bound = |input: &mut Decoder<'_>| match input.flag()? {
            true => Ok(Value::Bytes(input.blob()?.into())),
            false => input.integer().map(Value::Int),
        };
        let codings = input.list(|input| {
            Ok(match input.flag()? {
                true => {
                    Coding::Binned { hash_bits: input.byte()?.into(), bounds: input.list(bound)? }
                }
                false => Coding::Offset { min: input.integer()?, max: input.integer()? },
            })
        })?;
        let is_sound = codings.iter().map(|coding| u64::from(coding.bits())).sum::<u64>() <= 64
            && !codings.iter().any(|c| matches!(c, Coding::Offset { min, max } if min > max));
        input.require(is_sound, "an index with impossible keys")?;
        Ok(Self(codings))
    }
}
