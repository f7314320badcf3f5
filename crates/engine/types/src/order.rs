//! Quick ways to order values, for the operators and the indexes that must agree on it.

use std::cmp::Ordering;

/// The first eight bytes, with zeros after the end, as a number of the same order.
#[inline(always)]
pub fn leading_word(bytes: &[u8]) -> u64 {
    let length = bytes.len();
    match (bytes.first_chunk(), bytes.first_chunk(), bytes.last_chunk()) {
        (Some(word), ..) => u64::from_be_bytes(*word),
        (_, Some(first), Some(last)) => {
            let [first, last] = [first, last].map(|half| u64::from(u32::from_be_bytes(*half)));
            first << 32 | last << (64 - 8 * length)
        }
        _ if length == 0 => 0,
        _ => {
            let placed = |at: usize| u64::from(bytes[at]) << (56 - 8 * at);
            placed(0) | placed(length / 2) | placed(length - 1)
        }
    }
}

/// The first eight bytes mostly decide, without a call.
#[inline(always)]
pub fn compare_bytes(a: &[u8], b: &[u8]) -> Ordering {
    match leading_word(a).cmp(&leading_word(b)) {
        Ordering::Equal if a.len().min(b.len()) > 8 => a[8..].cmp(&b[8..]),
        Ordering::Equal => a.len().cmp(&b.len()),
        unequal => unequal,
    }
}

/// Its own inverse: turns a double's bits into an integer of the same order.
#[inline]
pub fn ordered_bits(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

#[cfg(test)]
mod tests {
    #[test]
    fn bytes_compare_as_slices_do() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let [a, b]: [Vec<u8>; 2] = [(); 2]
                .map(|()| (0..random.usize(..12)).map(|_| random.u8(..9) / 8 * 255).collect());
            assert_eq!(super::compare_bytes(&a, &b), a.cmp(&b), "{a:?} {b:?}");
        }
    }
}
