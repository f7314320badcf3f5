//! Tells, for many cells at once, which are numbers that their column has room for already.
//!
//! Nearly all are, and they need not be parsed to find the column's type.

use fuselane_simd::vectorized;

/// A number with so many digits is not plain.
pub const PLAIN_DIGITS: usize = 18;
const ONES: u64 = 0x0101_0101_0101_0101;
const HIGH: u64 = ONES * 0x80;

/// The most digits before and after the point.
#[derive(Clone, Copy)]
pub struct Room {
    pub whole_digits: u32,
    pub scale: u32,
}

impl Room {
    /// For a plain number with so many digits before and after its point.
    #[inline(always)]
    pub fn holds(self, (whole, scale): (usize, usize)) -> bool {
        whole <= self.whole_digits as usize
            && scale <= self.scale as usize
            && whole + scale < PLAIN_DIGITS
    }

    /// A bit for each of up to 64 cells that does not fit. Each is given as its first eight bytes and
    /// its length, and a longer one never fits.
    #[inline(always)]
    pub fn misfits(self, cells: impl ExactSizeIterator<Item = (u64, u64)>) -> u64 {
        let (mut words, mut lengths, count) = ([0; 64], [0; 64], cells.len() as u32);
        for (cell, (word, length)) in cells.zip(words.iter_mut().zip(&mut lengths)) {
            (*word, *length) = cell;
        }
        let bits = vectorized(
            #[inline(always)]
            || {
                (0..64)
                    .fold(0, |bits, at| bits | u64::from(!self.has(words[at], lengths[at])) << at)
            },
        );
        bits & !u64::MAX.unbounded_shl(count)
    }

    /// Without a branch, so that the loop is vectorized.
    #[inline(always)]
    fn has(self, word: u64, length: u64) -> bool {
        let sign = u64::from(word & 0xFF == u64::from(b'-'));
        let (word, count) = (word >> (8 * sign), length.wrapping_sub(sign));
        let own = u64::MAX >> (count.wrapping_mul(8).wrapping_neg() & 63);
        let digits = (word ^ (ONES * u64::from(b'0'))) & own;
        let other = (digits | ((digits & !HIGH) + ONES * 0x76)) & HIGH;
        let other_byte = (other << 1).wrapping_sub(other >> 7);
        let is_one_point = (digits ^ (ONES * u64::from(b'.' ^ b'0'))) & other_byte
            | other & other.wrapping_sub(1)
            == 0;
        let places_of_point = own >> 8 & !own.unbounded_shr(8 * (self.scale + 1)) & !0xFF;
        let too_many_whole = !u64::MAX.unbounded_shl(8 * (self.whole_digits + 1));
        let ends_in_time = (self.whole_digits >= 8) | ((other | !own) & too_many_whole != 0);
        let has_leading_zero = (digits & 0xFF == 0) & (count > 1) & (other & 0x8000 == 0);
        (length <= 8)
            & (count.wrapping_sub(1) < 8)
            & is_one_point
            & (other & !places_of_point == 0)
            & ends_in_time
            & !has_leading_zero
    }
}

#[cfg(test)]
mod tests {
    use fuselane_types::text::plain_number;

    use super::*;

    #[test]
    fn a_cell_fits_just_if_parsing_says_so() {
        let alphabet = b"0077799..-/:\xc3";
        let mut state = 1u64;
        for _ in 0..100_000 {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            let pick = |at: usize, count: u64| ((state >> (10 + 5 * at)) % count) as usize;
            let text: [u8; 9] =
                std::array::from_fn(|at| alphabet[pick(at, if state >> 63 == 0 { 8 } else { 13 })]);
            let (cell, room) = (
                &text[..pick(9, 10)],
                Room { whole_digits: pick(10, 10) as u32, scale: (state >> 5) as u32 % 8 },
            );
            let parsed = plain_number(cell, b'.').filter(|it| cell.len() <= 8 && !it.leading_zero);
            let expected = parsed
                .is_some_and(|it| it.whole_digits <= room.whole_digits && it.scale <= room.scale);
            let word = u64::from_le_bytes(text.as_chunks().0[0]);
            assert_eq!(
                room.misfits([(word, cell.len() as u64)].into_iter()) == 0,
                expected,
                "{cell:?}"
            );
        }
    }
}
