//! Finds where a literal may start in a text, by three of its bytes.

use std::ops::Range;

use crate::{Level, Simd, prefetch_at};

const PREFETCH_BYTES: usize = 8192;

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
        #[cfg(target_arch = "aarch64")]
        let done = if level > Level::Scalar { self.mark_neon(text, starts, marks) } else { 0 };
        #[cfg(not(target_arch = "aarch64"))]
        let (done, _) = (0, level);
        for start in done..starts {
            let found =
                self.0.iter().fold(true, |all, (at, byte)| all & (text[start + at] == *byte));
            marks[start / 32] |= u32::from(found) << (start % 32);
        }
    }

    /// The marks of the 64 positions from `start` on. Too near the text's end, all are set.
    #[inline(always)]
    fn marks_at<S: Simd>(&self, simd: S, text: &[u8], start: usize) -> u64 {
        let [(_, first), (middle, second), (last, third)] = self.0;
        let Some(window) = text.get(start..start + last + 64) else { return u64::MAX };
        match (window.first_chunk(), window[middle..].first_chunk(), window.last_chunk()) {
            (Some(a), Some(b), Some(c)) => {
                simd.within_u8(a, first, 0)
                    & simd.within_u8(b, second, 0)
                    & simd.within_u8(c, third, 0)
            }
            _ => u64::MAX,
        }
    }

    /// False only if the literal starts nowhere in that part of the text.
    #[inline(always)]
    pub fn may_occur<S: Simd>(self, simd: S, text: &[u8], part: Range<usize>) -> bool {
        let mut start = part.start;
        // Two steps cover most strings, whose lengths then cause no mispredicted branch.
        while start + 128 < part.end {
            if self.marks_at(simd, text, start) != 0 {
                return true;
            }
            start += 64;
        }
        let (low, high) = (self.marks_at(simd, text, start), self.marks_at(simd, text, start + 64));
        ((u128::from(high) << 64 | u128::from(low)).trailing_zeros() as usize) < part.end - start
    }

    /// Writes the start and the marks of each 64 positions that have any, from the part's start to
    /// at least its end. Returns how many there are, unless `found` has too little room.
    #[inline(always)]
    pub fn search<S: Simd>(
        self,
        simd: S,
        text: &[u8],
        part: Range<usize>,
        found: &mut [(usize, u64)],
    ) -> Option<usize> {
        let (mut count, mut start) = (0, part.start);
        while start < part.end {
            prefetch_at(text.as_ptr().addr() + start + PREFETCH_BYTES);
            let marks = self.marks_at(simd, text, start);
            *found.get_mut(count)? = (start, marks);
            (count, start) = (count + usize::from(marks != 0), start + 64);
        }
        Some(count)
    }

    /// Marks whole blocks of 64 positions, and says where those end.
    #[cfg(target_arch = "aarch64")]
    fn mark_neon(&self, text: &[u8], starts: usize, marks: &mut [u32]) -> usize {
        for (block, words) in marks.as_chunks_mut().0.iter_mut().take(starts / 64).enumerate() {
            let bits = self.marks_at(crate::neon::Neon, text, 64 * block);
            *words = [bits as u32, (bits >> 32) as u32];
        }
        starts / 64 * 64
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

    struct Search<'a>(Fingerprint, &'a [u8], Range<usize>);

    impl crate::Kernel for Search<'_> {
        type Output = (bool, Vec<(usize, u64)>);

        #[inline(always)]
        fn run<S: Simd>(self, simd: S) -> Self::Output {
            let (Self(fingerprint, text, part), mut found) = (self, [(0, 0); 16]);
            let count = fingerprint.search(simd, text, part.clone(), &mut found).unwrap();
            (fingerprint.may_occur(simd, text, part), found[..count].to_vec())
        }
    }

    #[test]
    fn a_search_finds_a_literal_exactly_in_the_parts_where_it_starts() {
        let (fingerprint, mut text) = (Fingerprint::of(b"needle").unwrap(), vec![b'e'; 700]);
        text[300..306].copy_from_slice(b"needle");
        for part in (0..310)
            .step_by(3)
            .flat_map(|start| [0, 1, 64, 128, 129, 200].map(|n| start..start + n))
        {
            let search = |level| crate::dispatch(level, Search(fingerprint, &text, part.clone()));
            let (occurs, found) = search(Level::Scalar);
            assert_eq!(occurs, part.contains(&300), "{part:?}");
            assert!(found.iter().all(|(start, marks)| *marks == 1 << (300 - start)));
            assert!(!occurs || found.len() == 1);
            Level::supported().for_each(|level| assert_eq!(search(level), (occurs, found.clone())));
        }
    }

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
