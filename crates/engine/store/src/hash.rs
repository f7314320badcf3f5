//! Hashes of values, and what is built on them: a sketch of distinct values and an index of rows.
//!
//! The seeds are fixed, so that estimates, and with them plans, are the same on every run.

use std::cmp::Ordering;
use std::ops::Range;

use fuselane_simd::{Level, mask_of, vectorized};
use fuselane_types::Datum;
use hashbrown::HashTable;

const ODD: [u64; 3] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93, 0xa3b1_95c5_4d2f_68e7];
pub(crate) const PREFIX_BYTES: usize = 16;

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Takes 128 more bits into `state`.
#[inline(always)]
pub(crate) fn mix(state: u64, bits: u128) -> u64 {
    let high = fold((bits >> 64) as u64 ^ ODD[0], ODD[1]);
    fold(fold(state ^ bits as u64 ^ ODD[1], ODD[2]) ^ high, ODD[0])
}

/// The same bits for floats that SQL holds equal.
#[inline]
pub(crate) fn float_key(value: f64) -> u64 {
    if value.is_nan() { f64::NAN.to_bits() } else { (value + 0.0).to_bits() }
}

#[inline(always)]
pub(crate) fn hash_datum(datum: Datum<'_>) -> u64 {
    match datum {
        Datum::Null => 0,
        Datum::Bool(value) => mix(0, value.into()),
        Datum::Int(value) => mix(0, value as u128),
        Datum::Float(value) => mix(0, float_key(value).into()),
        Datum::Bytes(bytes) => StringKey::new(bytes, 0..bytes.len()).hash(),
    }
}

/// A string with its first bytes at hand, so that most comparisons follow no pointer.
#[derive(Clone, Copy)]
pub(crate) struct StringKey<'a> {
    prefix: u128,
    pub bytes: &'a [u8],
}

impl<'a> StringKey<'a> {
    /// The string at `span`. Reading on into its neighbours avoids a branch on the length.
    #[inline(always)]
    pub fn new(all: &'a [u8], span: Range<usize>) -> Self {
        const MASKS: [u128; PREFIX_BYTES + 1] = {
            let mut masks = [u128::MAX; PREFIX_BYTES + 1];
            let mut length = 0;
            while length < PREFIX_BYTES {
                masks[length] = (1 << (8 * length)) - 1;
                length += 1;
            }
            masks
        };
        let prefix = match all[span.start..].first_chunk() {
            Some(chunk) => u128::from_le_bytes(*chunk) & MASKS[span.len().min(PREFIX_BYTES)],
            None => all[span.clone()].iter().rfold(0, |bits, &byte| bits << 8 | u128::from(byte)),
        };
        Self { prefix, bytes: &all[span] }
    }

    #[inline(always)]
    pub fn hash(&self) -> u64 {
        let mut state = mix((self.bytes.len() as u64).wrapping_mul(ODD[2]), self.prefix);
        if let Some(last) = self.bytes.last_chunk().filter(|_| self.bytes.len() > PREFIX_BYTES) {
            for chunk in self.bytes[PREFIX_BYTES..].as_chunks().0.iter().chain([last]) {
                state = mix(state, u128::from_le_bytes(*chunk));
            }
        }
        state
    }

    #[inline(always)]
    pub fn equals(&self, other: &Self) -> bool {
        let last = |key: &Self| key.bytes.last_chunk::<PREFIX_BYTES>().copied();
        self.prefix == other.prefix
            && self.bytes.len() == other.bytes.len()
            && match self.bytes.len().div_ceil(PREFIX_BYTES) {
                0 | 1 => true,
                2 => last(self) == last(other),
                _ => self.bytes == other.bytes,
            }
    }

    #[inline(always)]
    pub fn compare(&self, other: &Self) -> Ordering {
        let by_prefix = self.prefix.swap_bytes().cmp(&other.prefix.swap_bytes());
        by_prefix.then_with(|| self.bytes.cmp(other.bytes))
    }
}

const SKETCH_BITS: u32 = 12;

/// A HyperLogLog sketch, with a standard error of 1.6%.
pub(crate) struct Sketch(Box<[u8; 1 << SKETCH_BITS]>);

impl Default for Sketch {
    fn default() -> Self {
        Self(Box::new([0; 1 << SKETCH_BITS]))
    }
}

impl Sketch {
    #[inline(always)]
    pub fn add(&mut self, hash: u64) {
        let register = &mut self.0[(hash >> (64 - SKETCH_BITS)) as usize];
        *register = (*register).max((hash | 1 << (64 - SKETCH_BITS)).trailing_zeros() as u8 + 1);
    }

    /// Hashes words in vectors, and adds only the few that could raise the lowest register.
    #[inline(always)]
    pub fn add_words<T: Copy>(&mut self, values: &[T], word: impl Fn(T) -> u64) {
        let mut hashes = [0; 2048];
        for values in values.chunks(hashes.len()) {
            let hashes = &mut hashes[..values.len()];
            let lowest = vectorized(
                #[inline(always)]
                || {
                    for (hash, value) in hashes.iter_mut().zip(values) {
                        let scramble =
                            |bits: u64, odd: &u64| (bits ^ bits >> 32).wrapping_mul(*odd);
                        let bits = ODD[1..].iter().fold(word(*value) ^ ODD[0], scramble);
                        *hash = bits ^ bits >> 32;
                    }
                    self.0.iter().copied().fold(u8::MAX, u8::min)
                },
            );
            let low_bits = (1 << lowest) - 1;
            let may_raise = mask_of(Level::usual(), hashes, move |hash| hash & low_bits == 0);
            for (mut bits, hashes) in may_raise.into_iter().zip(hashes.chunks(64)) {
                while bits != 0 {
                    self.add(hashes[bits.trailing_zeros() as usize]);
                    bits &= bits - 1;
                }
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0.iter()).for_each(|(own, &other)| *own = other.max(*own));
    }

    pub fn estimate(&self) -> usize {
        let size = self.0.len() as f64;
        let sum: f64 = self.0.iter().map(|&rank| 1.0 / (1u64 << rank).max(1) as f64).sum();
        let raw = 0.7213 / (1.0 + 1.079 / size) * size * size / sum;
        let empty = self.0.iter().filter(|&&rank| rank == 0).count() as f64;
        let is_sparse = raw <= 2.5 * size && empty > 0.0;
        (if is_sparse { size * (size / empty).ln() } else { raw }).round() as usize
    }
}

/// Row numbers by hash. Entries are only hints, which a lookup checks against the rows, so
/// snapshots can share one index and a rolled-back append need not be taken out of it.
#[derive(Default)]
pub(crate) struct RowIndex(HashTable<(u32, u32)>);

impl RowIndex {
    pub fn with_capacity(rows: usize) -> Self {
        Self(HashTable::with_capacity(rows))
    }

    fn spread(tag: u32) -> u64 {
        fold(tag.into(), ODD[0])
    }

    /// The row with this hash that `matches`, which may be asked about rows that do not exist.
    /// If there is none, `row` is entered.
    #[inline]
    pub fn find_or_insert(
        &mut self,
        hash: u64,
        row: usize,
        mut matches: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let new = (hash as u32, row as u32);
        let mut is_entered = false;
        let found = self.0.find(Self::spread(new.0), |&entry| {
            is_entered |= entry == new;
            entry.0 == new.0 && entry != new && matches(entry.1 as usize)
        });
        if let Some(entry) = found {
            return Some(entry.1 as usize);
        }
        if !is_entered {
            self.0.insert_unique(Self::spread(new.0), new, |entry| Self::spread(entry.0));
        }
        None
    }

    /// The row with this hash that `matches`.
    #[inline]
    pub fn find(&self, hash: u64, mut matches: impl FnMut(usize) -> bool) -> Option<usize> {
        let found = self.0.find(Self::spread(hash as u32), |entry| {
            entry.0 == hash as u32 && matches(entry.1 as usize)
        });
        found.map(|entry| entry.1 as usize)
    }

    /// Whether rolled-back rows have come to outnumber the `rows` that exist.
    pub fn is_cluttered(&self, rows: usize) -> bool {
        self.0.len() > 2 * rows + 1024
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_counted_closely_whatever_their_stride() {
        for (count, shift) in
            [100, 30_000, 400_000].into_iter().flat_map(|n| [(n, 0), (n, 20), (n, 43)])
        {
            let mut sketch = Sketch::default();
            sketch
                .add_words(&Vec::from_iter(0..2 * count), |number: u64| (number % count) << shift);
            let error = sketch.estimate() as f64 / count as f64 - 1.0;
            assert!(error.abs() < 0.06, "{count} << {shift}: {error}");
        }
    }
}
