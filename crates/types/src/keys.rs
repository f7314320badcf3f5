//! The keys that a join can match, for a source that can leave out the other rows.

use std::sync::atomic::AtomicU64;

/// A set of integers: bit `i` stands for `least + i`.
#[derive(Debug)]
pub struct KeySet<'a> {
    pub least: i128,
    words: &'a [u32],
    bits: u32,
    ones: u64,
    /// Sources count here the rows that they leave out.
    pub removed: AtomicU64,
}

impl<'a> KeySet<'a> {
    /// `None` unless there are words for all `bits`, and every key fits 63 bits.
    pub fn new(least: i128, words: &'a [u32], bits: u32) -> Option<Self> {
        let words = words.get(..bits.div_ceil(32) as usize).filter(|words| !words.is_empty())?;
        let ones = words.iter().map(|word| u64::from(word.count_ones())).sum();
        let set = Self { least, words, bits, ones, removed: AtomicU64::new(0) };
        (least.unsigned_abs() < 1 << 61).then_some(set)
    }

    pub fn greatest(&self) -> i128 {
        self.least + i128::from(self.bits) - 1
    }

    /// The share of the integers from the least to the greatest that are keys.
    pub fn density(&self) -> f64 {
        self.ones as f64 / f64::from(self.bits)
    }

    #[inline(always)]
    pub fn contains(&self, key: i64) -> bool {
        let bit = key.wrapping_sub(self.least as i64) as u64;
        let word = self.words[((bit / 32) as usize).min(self.words.len() - 1)];
        (bit < self.bits.into()) & (word >> (bit % 32) & 1 == 1)
    }

    /// False only if no key lies from `min` to `max`.
    pub fn may_overlap(&self, min: i128, max: i128) -> bool {
        let (low, high) = (min.max(self.least), max.min(self.greatest()));
        let word = |key: i128| (key - self.least) as usize / 32;
        low <= high && self.words[word(low)..=word(high)].iter().any(|word| *word != 0)
    }
}
