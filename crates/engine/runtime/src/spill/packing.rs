//! Numbers in as few bits as their spread needs: each is its distance from the least, without the
//! low bits that all share. A column of equal values, such as unset NULL flags, takes only its head.

use fuselane_simd::vectorized;

/// The least number, the shift and the width.
pub const HEAD_BYTES: usize = 10;
/// Both directions touch so many bytes past the end.
pub const SLACK_BYTES: usize = 8;
/// A wider number could straddle more than one word.
const MOST_PACKED_BITS: u32 = 56;

/// Returns the bytes that it has written.
pub fn pack(numbers: &[i64], out: &mut [u8]) -> usize {
    let first = numbers.first().copied().unwrap_or(0);
    let (least, greatest, varying) = vectorized(
        #[inline(always)]
        || {
            numbers.iter().fold((first, first, 0), |(least, greatest, varying), number| {
                (least.min(*number), greatest.max(*number), varying | number ^ first)
            })
        },
    );
    let shift = varying.trailing_zeros() % u64::BITS;
    let width = u64::BITS - (greatest.abs_diff(least) >> shift).leading_zeros();
    let (head, out) = out.split_at_mut(HEAD_BYTES);
    head[..8].copy_from_slice(&least.to_ne_bytes());
    (head[8], head[9]) = (shift as u8, width as u8);
    if width > MOST_PACKED_BITS {
        out[..size_of_val(numbers)].copy_from_slice(bytemuck::cast_slice(numbers));
        return HEAD_BYTES + size_of_val(numbers);
    }
    let (mut pending, mut filled, mut at) = (0u64, 0, 0);
    for number in if width == 0 { &[] } else { numbers } {
        pending |= number.wrapping_sub(least) as u64 >> shift << filled;
        out[at..at + 8].copy_from_slice(&pending.to_le_bytes());
        filled += width;
        (at, pending, filled) = (at + filled as usize / 8, pending >> (filled & !7), filled % 8);
    }
    HEAD_BYTES + (numbers.len() * width as usize).div_ceil(8)
}

/// Gives each target its number, and returns the bytes that it has read.
#[inline]
pub fn unpack<T>(bytes: &[u8], targets: &mut [T], mut set: impl FnMut(&mut T, i64)) -> usize {
    let word = |bytes: &[u8], at: usize| -> [u8; 8] {
        *bytes[at..].first_chunk().expect("packed numbers are followed by slack")
    };
    let (least, shift, width) = (i64::from_ne_bytes(word(bytes, 0)), bytes[8], bytes[9] as usize);
    let bytes = &bytes[HEAD_BYTES..];
    if width > MOST_PACKED_BITS as usize {
        let numbers = bytes.as_chunks().0.iter().map(|word| i64::from_ne_bytes(*word));
        targets.iter_mut().zip(numbers).for_each(|(target, number)| set(target, number));
        return HEAD_BYTES + 8 * targets.len();
    }
    if width == 0 {
        targets.iter_mut().for_each(|target| set(target, least));
        return HEAD_BYTES;
    }
    let (mask, mut bit) = ((1u64 << width) - 1, 0);
    for target in targets {
        let distance = u64::from_le_bytes(word(bytes, bit / 8)) >> (bit % 8) & mask;
        set(target, least.wrapping_add((distance << shift) as i64));
        bit += width;
    }
    HEAD_BYTES + bit.div_ceil(8)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::mix;

    #[test]
    fn numbers_of_every_width_and_shift_come_back_and_take_no_more_than_their_bits() {
        for (width, shift) in (0..=64u32).flat_map(|width| [0, 3, 40].map(|shift| (width, shift))) {
            let spread = |at| mix(width.into(), at).unbounded_shr(64 - width) << shift;
            let number = |at| (spread(at) as i64).wrapping_add(-77);
            let numbers: Vec<i64> = (0..37).map(number).collect();
            let mut bytes = vec![0xFF; HEAD_BYTES + 8 * 37 + SLACK_BYTES];
            let len = pack(&numbers, &mut bytes);
            if width + shift < MOST_PACKED_BITS {
                assert!(len <= HEAD_BYTES + (37 * width as usize).div_ceil(8));
            }
            let mut back = vec![0; 37];
            assert_eq!(unpack(&bytes, &mut back, |target, number| *target = number), len);
            assert_eq!(back, numbers);
        }
    }
}
