//! Finds where a literal may start in a text, by three of its bytes.

use crate::Level;

/// Three bytes of a literal, each with its distance from the literal's start.
#[derive(Clone, Copy, Debug)]
pub struct Fingerprint([(usize, u8); 3]);

impl Fingerprint {
    pub fn of(literal: &[u8]) -> Option<Self> {
        let last = literal.len().checked_sub(1)?;
        Some(Self([0, last / 2, last].map(|at| (at, literal[at]))))
    }

    /// Sets bit `p % 32` of `marks[p / 32]` to whether the three bytes match from position `p` on,
    /// for every position of the text. It panics if `marks` is too short for that.
    pub fn mark(&self, level: Level, text: &[u8], marks: &mut [u32]) {
        let marks = &mut marks[..text.len().div_ceil(32)];
        marks.fill(0);
        let starts = text.len().saturating_sub(self.0[2].0);
        #[cfg(target_arch = "x86_64")]
        if starts >= 32 && level.min(Level::detected()) >= Level::Avx2 {
            // SAFETY: the CPU was just seen to have AVX2.
            return unsafe { self.mark_avx2(text, starts, marks) };
        }
        let _ = level;
        for start in 0..starts {
            let found =
                self.0.iter().fold(true, |all, (at, byte)| all & (text[start + at] == *byte));
            marks[start / 32] |= u32::from(found) << (start % 32);
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn mark_avx2(&self, text: &[u8], starts: usize, marks: &mut [u32]) {
        use std::arch::x86_64::*;
        let [a, b, c] =
            self.0.map(|(at, byte)| (&text[at..at + starts], _mm256_set1_epi8(byte as i8)));
        let equal = |(bytes, sought): (&[u8], __m256i), start: usize| {
            // SAFETY: the slice has the 32 bytes that are read.
            _mm256_cmpeq_epi8(
                unsafe { _mm256_loadu_si256(bytes[start..start + 32].as_ptr().cast()) },
                sought,
            )
        };
        let from = |start| {
            let two = _mm256_and_si256(equal(a, start), equal(b, start));
            _mm256_movemask_epi8(_mm256_and_si256(two, equal(c, start))) as u32
        };
        for (index, word) in marks[..starts / 32].iter_mut().enumerate() {
            *word = from(32 * index);
        }
        if let rest @ 1.. = starts % 32 {
            marks[starts / 32] = from(starts - 32) >> (32 - rest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_marks_the_same_places() {
        let text: Vec<u8> =
            (0..200u32).map(|at| b"abc"[(at * at / 7 + at / 3) as usize % 3]).collect();
        for (length, size) in
            (0..text.len()).flat_map(|length| [1, 2, 3, 9, 40].map(|size| (length, size)))
        {
            let (part, literal) = (&text[..length], &text[11..11 + size]);
            let marked = |level| {
                let mut marks = [0; 7];
                Fingerprint::of(literal).unwrap().mark(level, part, &mut marks);
                marks
            };
            let expected = marked(Level::Scalar);
            for (start, _) in part.windows(size).enumerate().filter(|(_, found)| found == &literal)
            {
                assert_eq!(expected[start / 32] >> (start % 32) & 1, 1);
            }
            Level::supported().for_each(|level| assert_eq!(marked(level), expected));
        }
    }
}
