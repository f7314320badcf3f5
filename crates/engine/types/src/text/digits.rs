//! Reading and writing digits eight at a time. The formatting machinery takes ten times as long.

use crate::decimal::POWERS_OF_TEN;

/// Of a number below 100.
#[inline(always)]
pub fn two_digits(number: u32) -> [u8; 2] {
    let tens = (number * 103) >> 10;
    [b'0' + tens as u8, b'0' + (number - 10 * tens) as u8]
}

#[inline(always)]
pub(super) fn push_ascii<const N: usize>(out: &mut String, bytes: [u8; N]) {
    assert!(bytes.iter().fold(0, |any, byte| any | byte) < 128);
    // SAFETY: the assertion leaves only ASCII, which is UTF-8.
    unsafe { out.as_mut_vec() }.extend_from_slice(&bytes);
}

/// The eight digits of a number below 10⁸, each a byte from 0 to 9, and the first one lowest.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x7f_0000_007f;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((twos - 10 * tens) << 8)
}

/// The inverse of `eight_digits`.
#[inline(always)]
pub(super) fn number_of_digits(digits: u64) -> u64 {
    let twos = (digits.wrapping_mul(10).wrapping_add(digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos.wrapping_mul(100).wrapping_add(twos >> 16)) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000).wrapping_add(fours >> 32) & u64::from(u32::MAX)
}

/// Appends the digits from `at` on to `number`, which wraps, and also gives where they end. It finds
/// none in a text of fewer than eight bytes.
#[inline(always)]
pub(super) fn read_digits(text: &[u8], mut at: usize, mut number: u64) -> (usize, u64) {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    loop {
        let start = at.min(text.len().saturating_sub(8));
        let word = u64::from_le_bytes(text[start..].first_chunk().copied().unwrap_or_default());
        let digits = word.unbounded_shr(8 * (at - start) as u32) ^ (EACH * u64::from(b'0'));
        let count =
            ((digits | digits.wrapping_add(EACH * 0x76)) & (EACH * 0x80)).trailing_zeros() / 8;
        let more = number_of_digits(digits.unbounded_shl(64 - 8 * count));
        number = number.wrapping_mul(POWERS_OF_TEN[count as usize] as u64).wrapping_add(more);
        at += count as usize;
        if count < 8 {
            return (at, number);
        }
    }
}

/// Appends the last so many of sixteen digits, which are one to sixteen.
#[inline(always)]
fn push_last(out: &mut Vec<u8>, digits: u128, count: usize) {
    const EACH: u128 = u128::from_le_bytes([1; 16]);
    let text = (digits >> (8 * (16 - count))) & (EACH * 15) | (EACH * b'0' as u128);
    let end = out.len() + count;
    out.extend_from_slice(&text.to_le_bytes());
    out.truncate(end);
}

/// Appends `value / 10^scale`, with so many digits after a point, or without one.
#[inline]
pub fn write_exact(out: &mut String, value: i128, scale: usize) {
    // SAFETY: `append_exact` appends only digits, a sign and a point.
    append_exact(unsafe { out.as_mut_vec() }, value, scale)
}

/// As [`write_exact`].
#[inline]
pub fn append_exact(out: &mut Vec<u8>, value: i128, scale: usize) {
    const EIGHT: u64 = 100_000_000;
    // Neither the sign nor the length causes a branch, which would often be mispredicted.
    let start = out.len() + usize::from(value < 0);
    out.push(b'-');
    out.truncate(start);
    let size = value.unsigned_abs();
    if size >= u128::from(EIGHT * EIGHT) || scale >= 16 {
        return append_long(out, size, scale);
    }
    let (first, last) = (eight_digits(size as u64 / EIGHT), eight_digits(size as u64 % EIGHT));
    let digits = u128::from(first) | u128::from(last) << 64;
    let length = 16 - digits.trailing_zeros() as usize / 8;
    if scale == 0 {
        return push_last(out, digits, length.max(1));
    }
    push_last(out, digits << (8 * scale), length.saturating_sub(scale).max(1));
    out.push(b'.');
    push_last(out, digits, scale);
}

fn append_long(out: &mut Vec<u8>, size: u128, scale: usize) {
    let mut buffer = itoa::Buffer::new();
    let digits = match u64::try_from(size) {
        Ok(short) => buffer.format(short),
        Err(_) => buffer.format(size),
    };
    let (whole, fraction) = digits.as_bytes().split_at(digits.len().saturating_sub(scale));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    if scale > 0 {
        out.push(b'.');
        out.extend((fraction.len()..scale).map(|_| b'0'));
        out.extend_from_slice(fraction);
    }
}

/// The eight hexadecimal digits of a number.
#[inline(always)]
pub(super) fn hex_digits(number: u32) -> [u8; 8] {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    let mut word = u64::from(number);
    for (shift, mask) in [(16, 0xffff_0000_ffff), (8, 0x00ff_00ff_00ff_00ff), (4, EACH * 15)] {
        word = (word | word << shift) & mask;
    }
    let letters = ((word + 6 * EACH) >> 4 & EACH) * u64::from(b'a' - b'9' - 1);
    (word + letters + EACH * u64::from(b'0')).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_those_of_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(1);
        for (power, scale) in POWERS_OF_TEN.into_iter().flat_map(|p| (0..=38).map(move |s| (p, s)))
        {
            for value in [power, power - 1, -power, random.i128(-power..power)] {
                let (size, unit) = (value.unsigned_abs(), POWERS_OF_TEN[scale] as u128);
                let sign = if value < 0 { "-" } else { "" };
                let mut expected = format!("é{sign}{}", size / unit);
                if scale > 0 {
                    expected += &format!(".{:0scale$}", size % unit);
                }
                let mut found = "é".to_owned();
                write_exact(&mut found, value, scale);
                assert_eq!(found, expected);
            }
        }
        for number in 0..10_000 {
            let digits = eight_digits(number * 10_001) | u64::from_le_bytes([b'0'; 8]);
            assert_eq!(digits.to_le_bytes(), format!("{number:04}{number:04}").as_bytes());
            assert_eq!(two_digits(number as u32 % 100), digits.to_le_bytes()[6..]);
        }
    }
}
