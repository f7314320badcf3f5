//! Snappy, the usual codec of Parquet.
//!
//! Columns compress to elements of a few bytes, whose kinds a branch cannot predict. The loop here
//! has no such branch, which makes it 1.3 times as fast as the `snap` crate on numbers, and 1.6
//! times on text.

#[cfg(target_arch = "x86_64")]
mod avx512;

use std::hint::select_unpredictable;
use std::ptr;

use bytes::Bytes;
use fuselane_simd::{Level, vectorized};

use super::hybrid::varint;

/// The longest element that the quick loop takes. It always copies so many bytes.
const SHORT: usize = 16;
const STRETCH: usize = 1024;
const LONGEST_COPY: usize = 64;
/// The room past the stated length. It holds what one stretch of short elements can make.
const SLACK: usize = STRETCH / 2 * SHORT + LONGEST_COPY;
/// Three bytes make at most one longest copy.
const GREATEST_RATIO: usize = LONGEST_COPY.div_ceil(3);

type Stretch = [u8; STRETCH + SHORT];

/// The bytes that `input` stands for, unless it is damaged.
pub fn decompress(level: Level, input: &Bytes) -> Option<Bytes> {
    let mut elements = &input[..];
    let total = varint(&mut elements).filter(|total| total / GREATEST_RATIO <= elements.len())?;
    // Bit-packed codes seldom compress.
    if let Some((literal, [])) = literal(elements).filter(|(literal, _)| literal.len() == total) {
        return Some(input.slice_ref(literal));
    }
    let mut output = Output { bytes: Vec::new(), total };
    output.bytes.try_reserve_exact(total + SLACK).ok()?;
    #[cfg(target_arch = "x86_64")]
    if avx512::is_supported(level) {
        return output.fill_by_vectors(elements).map(Bytes::from);
    }
    let _ = level;
    let bytes = vectorized(
        #[inline(always)]
        || output.fill(elements),
    );
    bytes.map(Bytes::from)
}

#[inline(always)]
fn number(bytes: &[u8], size: usize) -> Option<usize> {
    Some(bytes.get(..size)?.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// The bytes of the literal that `input` starts with, and what follows them.
#[inline(always)]
fn literal(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (tag, rest) = input.split_first().filter(|(tag, _)| *tag & 3 == 0)?;
    let (upper, size) = (usize::from(tag >> 2), usize::from(tag >> 2).saturating_sub(59));
    let last = if size == 0 { upper } else { number(rest, size)? };
    rest[size..].split_at_checked(last.checked_add(1)?)
}

/// What a tag says of its element. The quick loop finds no distance long enough for the others.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Tag {
    length: u8,
    least_distance: u8,
    /// The bits of the next two bytes that belong to the distance, and the rest of that.
    distance_mask: u16,
    distance_base: u16,
}

static TAGS: [Tag; 256] = {
    let mut tags = [Tag { length: 0, least_distance: 1, distance_mask: 0, distance_base: 0 }; 256];
    let mut tag = 0;
    while tag < 256 {
        let upper = (tag >> 2) as u8;
        let (length, distance_mask, distance_base) = match tag & 3 {
            0 => (upper + 1, 0, 0),
            1 => (upper % 8 + 4, 0xff, (upper as u16 / 8) << 8),
            2 => (upper + 1, 0xffff, 0),
            _ => (u8::MAX, 0, 0),
        };
        if length as usize <= SHORT {
            let least_distance = if tag & 3 == 0 { 0 } else { length };
            tags[tag] = Tag { length, least_distance, distance_mask, distance_base };
        }
        tag += 1;
    }
    tags
};

/// For each byte, where the next element would start if a short one started there.
#[inline(always)]
fn find_successors(stretch: &Stretch, successors: &mut [u16; STRETCH]) {
    for (at, (successor, tag)) in successors.iter_mut().zip(stretch).enumerate() {
        let size = if tag & 3 == 0 { (tag >> 2) + 2 } else { (tag & 3) + 1 };
        *successor = at as u16 + u16::from(size);
    }
}

/// It has room for `total + SLACK` bytes, and holds at most `total` between calls.
struct Output {
    bytes: Vec<u8>,
    total: usize,
}

impl Output {
    #[cfg(target_arch = "x86_64")]
    fn fill_by_vectors(mut self, mut input: &[u8]) -> Option<Vec<u8>> {
        let mut elements = avx512::Elements::new();
        while let Some(&tag) = input.first() {
            let is_long_literal = tag & 3 == 0 && tag >> 2 >= 60;
            let size = match is_long_literal || input.len() < avx512::LEAST_INPUT {
                true => 0,
                // SAFETY: `decompress` has checked the processor's features with `is_supported`.
                false => unsafe { elements.take(input, &mut self.bytes, self.total)? },
            };
            input = input.get(if size > 0 { size } else { self.take_any(input)? }..)?;
        }
        (self.bytes.len() == self.total).then_some(self.bytes)
    }

    #[inline(always)]
    fn fill(mut self, mut input: &[u8]) -> Option<Vec<u8>> {
        let mut successors = [0; STRETCH];
        while let Some(stretch) = input.first_chunk() {
            find_successors(stretch, &mut successors);
            let mut at = 0;
            while at < STRETCH {
                at = self.take_short(stretch, &successors, at)?;
                if at < STRETCH {
                    at += self.take_any(&input[at..])?;
                }
            }
            input = &input[at..];
        }
        while !input.is_empty() {
            input = &input[self.take_any(input)?..];
        }
        (self.bytes.len() == self.total).then_some(self.bytes)
    }

    /// Takes elements from `at` on, and returns where the first that it cannot take starts.
    #[inline(always)]
    fn take_short(
        &mut self,
        stretch: &Stretch,
        successors: &[u16; STRETCH],
        mut at: usize,
    ) -> Option<usize> {
        let (start, mut len) = (self.bytes.as_mut_ptr(), self.bytes.len());
        while at < STRETCH {
            let tag = &TAGS[usize::from(stretch[at])];
            let trailer = u16::from_le_bytes([stretch[at + 1], stretch[at + 2]]);
            let distance = usize::from(trailer & tag.distance_mask | tag.distance_base);
            if distance < tag.least_distance.into() || distance > len {
                break;
            }
            // SAFETY: a literal's source lies in the stretch, and a copy's in the output. Elements
            // take two bytes or more, so all of a stretch's fit in the slack.
            unsafe {
                let (literal, earlier) = (stretch.as_ptr().add(at + 1), start.add(len - distance));
                let source = select_unpredictable(distance == 0, literal, earlier);
                ptr::copy(source, start.add(len), SHORT);
            }
            (len, at) = (len + usize::from(tag.length), successors[at].into());
        }
        // SAFETY: no copy was longer than its distance, so each new byte came from a written one.
        unsafe { self.bytes.set_len(len) };
        (len <= self.total).then_some(at)
    }

    /// Takes the element that `input` starts with, and returns its size.
    #[inline(always)]
    fn take_any(&mut self, input: &[u8]) -> Option<usize> {
        let (tag, rest) = input.split_first()?;
        let (upper, room) = (usize::from(tag >> 2), self.total - self.bytes.len());
        let (length, distance, size) = match tag & 3 {
            0 => {
                let (literal, rest) = literal(input).filter(|(bytes, _)| bytes.len() <= room)?;
                self.bytes.extend_from_slice(literal);
                return Some(input.len() - rest.len());
            }
            1 => (upper % 8 + 4, (upper / 8) << 8 | number(rest, 1)?, 2),
            2 => (upper + 1, number(rest, 2)?, 3),
            _ => (upper + 1, number(rest, 4)?, 5),
        };
        if !(1..=self.bytes.len()).contains(&distance) || length > room {
            return None;
        }
        self.repeat(distance, length);
        Some(size)
    }

    /// The caller has checked the distance, and that the length is within the total.
    #[inline(always)]
    fn repeat(&mut self, distance: usize, length: usize) {
        let len = self.bytes.len();
        // SAFETY: the source is in the output, no write ends a longest copy past the new length,
        // and each byte up to that length is made from written ones.
        unsafe {
            let target = self.bytes.as_mut_ptr().add(len);
            let source = target.sub(distance);
            if length <= distance {
                ptr::copy(source, target, LONGEST_COPY);
            } else if distance > 8 {
                (0..length).step_by(8).for_each(|at| ptr::copy(source.add(at), target.add(at), 8));
            } else {
                // A word that holds whole periods is written again and again.
                let mut word = self.bytes[len - distance..]
                    .iter()
                    .rev()
                    .fold(0, |word, byte| word << 8 | u64::from(*byte));
                let mut period = distance;
                while period <= 4 {
                    (word, period) = (word | word << (8 * period), 2 * period);
                }
                for at in (0..length).step_by(period) {
                    target.add(at).cast::<u64>().write_unaligned(word.to_le());
                }
            }
            self.bytes.set_len(len + length);
        }
    }
}

#[cfg(test)]
mod tests {
    use fuselane_simd::Level;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn ours(input: &[u8]) -> Option<Vec<u8>> {
        let read = |level| super::decompress(level, &input.to_vec().into()).map(Vec::from);
        assert_eq!(read(Level::detected()), read(Level::Scalar));
        read(Level::detected())
    }

    /// Each element is a kind, a length and a distance, which are made to fit.
    fn stream(elements: &[(u8, usize, usize)]) -> Vec<u8> {
        let (mut body, mut total) = (Vec::new(), 0);
        for &(kind, length, distance) in elements {
            let (kind, distance) = (if total == 0 { 0 } else { kind }, 1 + distance % total.max(1));
            let (tag, trailer, size, length) = match kind {
                0 if length <= 60 => (length - 1, 0, 0, length),
                0 => (61, length - 1, 2, length),
                1 => {
                    let (length, distance) = (4 + length % 8, distance.min(2047));
                    (distance >> 8 << 3 | (length - 4), distance, 1, length)
                }
                _ => (length.min(64) - 1, distance, 2 * usize::from(kind - 1), length.min(64)),
            };
            body.push((tag << 2) as u8 | kind);
            body.extend(&trailer.to_le_bytes()[..size]);
            body.extend(
                (total..total + length).filter(|_| kind == 0).map(|at| (at * 37 / 5) as u8),
            );
            total += length;
        }
        [&[total as u8 | 128, (total >> 7) as u8 | 128, (total >> 14) as u8], &body[..]].concat()
    }

    fn elements() -> impl Strategy<Value = Vec<(u8, usize, usize)>> {
        // The longest element and the share of near copies choose among the vector loops.
        (prop_oneof![Just(17usize), Just(33), Just(61)], 1..30u32).prop_flat_map(
            |(longest, far)| {
                let length = prop_oneof![200 => 1..longest, 1 => 1..100usize];
                let distance = prop_oneof![1 => 0..70usize, far => 0..60_000usize];
                let kind = prop_oneof![200 => 0..3u8, 1 => Just(3)];
                prop::collection::vec((kind, length, distance), 0..1500)
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whole_and_damaged_streams_read_as_in_another_decoder(
            elements in elements(),
            changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 8),
        ) {
            let theirs = |input: &[u8]| snap::raw::Decoder::new().decompress_vec(input).ok();
            let whole = stream(&elements);
            prop_assert_eq!(ours(&whole), Some(theirs(&whole).unwrap()));
            for (place, byte) in changes {
                let (mut changed, at) = (whole.clone(), place.index(whole.len()));
                changed[at] = byte;
                prop_assert_eq!(ours(&changed), theirs(&changed));
                prop_assert_eq!(ours(&whole[..at]), None);
            }
        }
    }

    #[test]
    fn a_stream_that_makes_far_more_than_it_states_is_refused() {
        let mut input = stream(&[[(0, 16, 0)].as_slice(), &[(2, 16, 15); 5000]].concat());
        assert_eq!(ours(&input).unwrap().len(), 80_016);
        input[..3].copy_from_slice(&[0x90, 0x80, 0]);
        assert_eq!(ours(&input), None);
        assert_eq!(ours(&[0xff, 0xff, 0xff, 0xff, 0x0f, 0, 1]), None);
    }
}
