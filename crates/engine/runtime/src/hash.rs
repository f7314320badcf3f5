//! Hash functions. Generated code computes a join's hash itself, and its tag as here.

const MULTIPLIERS: [u64; 2] = [0x9E37_79B9_7F4A_7C15, 0xD6E8_FEB8_6659_FD93];

/// A tag has one bit for each of the five-bit fields of the hash that start here.
pub const TAG_SHIFTS: [u32; 3] = [17, 22, 27];

/// The bits that a key sets in a 32-bit word of a join directory.
#[inline]
pub fn tag(hash: u64) -> u32 {
    TAG_SHIFTS.iter().fold(0, |tag, shift| tag | 1 << (hash >> shift & 31))
}

/// Adds a word to a hash. Both halves of the product are used, so every bit of the result is good.
#[inline]
pub fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word ^ MULTIPLIERS[1]) * u128::from(MULTIPLIERS[0]);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
pub fn of_bytes(bytes: &[u8]) -> u64 {
    let seed = (bytes.len() as u64).wrapping_mul(MULTIPLIERS[0]);
    if let Some([first, last]) = fuselane_simd::short_words(bytes) {
        return mix(mix(seed, first), last);
    }
    let Some(last) = bytes.last_chunk() else {
        // These three are all of up to three bytes.
        let byte = |at: usize| u64::from(bytes.get(at).copied().unwrap_or(0));
        return mix(seed, byte(0) << 16 | byte(bytes.len() / 2) << 8 | byte(2));
    };
    let (words, _) = bytes[..bytes.len() - 1].as_chunks();
    let hash = words.iter().fold(seed, |hash, word| mix(hash, u64::from_le_bytes(*word)));
    mix(hash, u64::from_le_bytes(*last))
}
