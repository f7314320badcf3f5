//! Counting the set bits before a place in a mask.

/// Each word, with the number of set bits before it.
pub struct Ranks(Vec<(u64, u32)>);

impl Ranks {
    pub fn new(words: Vec<u64>) -> Self {
        let ranked = |before: &mut u32, word: u64| {
            Some((word, std::mem::replace(before, *before + word.count_ones())))
        };
        Self(words.into_iter().chain([0]).scan(0, ranked).collect())
    }

    /// The place may be the end of the bits.
    #[inline(always)]
    pub fn before(&self, place: u32) -> u32 {
        let (word, before) = self.0[place as usize / 64];
        before + (word & ((1 << (place % 64)) - 1)).count_ones()
    }
}
