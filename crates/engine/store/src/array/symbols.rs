//! FSST, which spells text in codes for its commonest runs of bytes.
//!
//! The library finds the symbols and decodes. Its encoder takes one symbol after the other, behind a
//! branch that is often mispredicted. Ours has no branch, and takes several stretches in turn, so
//! that their lookups overlap.

use std::hint::select_unpredictable;

use fsst::{Compressor, Decompressor, ESCAPE_CODE, Symbol};
use fuselane_types::Result;

use super::page::{MALFORMED, Verdict, require};
use crate::file::{Decoder, Encoder};

const LANES: usize = 4;
const STRETCH: usize = 4096;
const WORD: usize = size_of::<u64>();
const SLOT_BITS: u32 = 14;

/// The strings of one to eight bytes that FSST's codes stand for.
#[derive(Clone)]
pub(super) struct Symbols {
    symbols: [Symbol; 255],
    lengths: [u8; 255],
}

impl Symbols {
    pub fn trained(samples: &Vec<&[u8]>) -> Box<Self> {
        let trained = Compressor::train(samples);
        let pairs = trained.symbol_table().iter().zip(trained.symbol_lengths());
        Self::new(pairs.map(|(symbol, length)| (*symbol, *length)))
    }

    fn new(pairs: impl Iterator<Item = (Symbol, u8)>) -> Box<Self> {
        let mut all = Box::new(Self { symbols: [Symbol::ZERO; 255], lengths: [1; 255] });
        for (code, (symbol, length)) in (0..255).zip(pairs) {
            (all.symbols[code], all.lengths[code]) = (symbol, length.clamp(1, 8));
        }
        all
    }

    pub fn encode(&self, out: &mut Encoder) {
        for (symbol, length) in self.symbols.iter().zip(self.lengths) {
            out.bytes.extend(symbol.to_u64().to_le_bytes());
            out.byte(length);
        }
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Box<Self>> {
        let pair = |_| Ok((Symbol::from_slice(&input.array()?), input.byte()?));
        Ok(Self::new((0..255).map(pair).collect::<Result<Vec<_>>>()?.into_iter()))
    }

    pub fn expand(&self, codes: &[u8], out: &mut Vec<u8>) -> Verdict {
        // The library panics at an escape that nothing follows, and at too little room.
        let escapes = codes.iter().rev().take_while(|code| **code == ESCAPE_CODE).count();
        require(escapes.is_multiple_of(2), MALFORMED)?;
        out.try_reserve(8 * codes.len() + 64).map_err(|_| MALFORMED)?;
        let decompressor = Decompressor::new(&self.symbols, &self.lengths);
        let length = decompressor.decompress_into(codes, out.spare_capacity_mut());
        // SAFETY: `decompress_into` has written so many bytes at the start of the empty vector.
        unsafe { out.set_len(length) };
        Ok(())
    }
}

/// A code, and above it the number of bytes that it stands for.
type Step = u16;
const ESCAPE: Step = 1 << 8 | ESCAPE_CODE as Step;

/// Finds the longest symbol that a text starts with.
pub(super) struct Speller {
    pub symbols: Box<Symbols>,
    /// By the first two bytes, for the symbols that are no longer.
    short: Box<[Step; 1 << 16]>,
    /// By a hash of the first three bytes, the code of a longer symbol.
    slots: Box<[u8; 1 << SLOT_BITS]>,
    /// By its code, a longer symbol's bytes, their mask and its step.
    long: [(u64, u64, Step); 256],
}

#[inline(always)]
fn slot_of(word: u64) -> usize {
    (((word as u32) << 8).wrapping_mul(0x9E37_79B1) >> (32 - SLOT_BITS)) as usize
}

fn filled<T: Copy, const COUNT: usize>(value: T) -> Box<[T; COUNT]> {
    vec![value; COUNT].try_into().unwrap_or_else(|_| unreachable!("the vector has that length"))
}

impl Speller {
    /// Of two symbols that share a slot, only one is used.
    pub fn new(symbols: Box<Symbols>) -> Self {
        let (mut short, mut slots) = (filled(ESCAPE), filled(ESCAPE_CODE));
        let mut long = [(u64::MAX, u64::MAX, ESCAPE); 256];
        let mut codes: Vec<u8> = (0..ESCAPE_CODE).collect();
        codes.sort_by_key(|code| symbols.lengths[usize::from(*code)]);
        for code in codes {
            let length = symbols.lengths[usize::from(code)];
            let mask = u64::MAX >> (64 - 8 * length);
            let word = symbols.symbols[usize::from(code)].to_u64() & mask;
            let step = Step::from_le_bytes([code, length]);
            match length {
                1 => short.iter_mut().skip(word as usize).step_by(256).for_each(|own| *own = step),
                2 => short[word as usize] = step,
                _ => (slots[slot_of(word)], long[usize::from(code)]) = (code, (word, mask, step)),
            }
        }
        Self { symbols, short, slots, long }
    }

    #[inline(always)]
    fn step(&self, word: u64) -> Step {
        let (symbol, mask, step) = self.long[usize::from(self.slots[slot_of(word)])];
        select_unpredictable(word & mask == symbol, step, self.short[usize::from(word as u16)])
    }

    pub fn spell(&self, text: &[u8]) -> Vec<u8> {
        let mut codes = Vec::with_capacity(text.len());
        let mut lanes: Box<[Lane; LANES]> = filled(Lane { text: [0; _], codes: [0; _] });
        for part in text.chunks(LANES * STRETCH) {
            let (mut stretches, mut ends) = (part.chunks(part.len().div_ceil(LANES)), [0; LANES]);
            for (lane, end) in lanes.iter_mut().zip(&mut ends) {
                let stretch = stretches.next().unwrap_or_default();
                lane.text[..stretch.len()].copy_from_slice(stretch);
                *end = stretch.len();
            }
            let mut places = [(0, 0); LANES];
            // So many steps leave every lane within its stretch.
            while let Some(steps @ 1..) =
                (0..LANES).map(|at| (ends[at] - places[at].0) / WORD).min()
            {
                for _ in 0..steps {
                    for (lane, place) in lanes.iter_mut().zip(&mut places) {
                        *place = lane.take(*place, |word| self.step(word));
                    }
                }
            }
            for ((lane, mut place), end) in lanes.iter_mut().zip(places).zip(ends) {
                while place.0 < end {
                    let fits = |step: &Step| usize::from(step >> 8) <= end - place.0;
                    place = lane
                        .take(place, |word| Some(self.step(word)).filter(fits).unwrap_or(ESCAPE));
                }
                codes.extend_from_slice(&lane.codes[..place.1]);
            }
        }
        codes
    }
}

/// A stretch and its codes. The remainders of places in them need no bounds checks.
#[derive(Clone, Copy)]
struct Lane {
    text: [u8; STRETCH + WORD],
    codes: [u8; 2 * STRETCH + 1],
}

impl Lane {
    /// Spells one symbol at these places of the text and the codes, and gives the next places.
    #[inline(always)]
    fn take(
        &mut self,
        (read, written): (usize, usize),
        step: impl Fn(u64) -> Step,
    ) -> (usize, usize) {
        let word = self.text[read % STRETCH..].first_chunk().copied().unwrap_or_default();
        let [code, length] = step(u64::from_le_bytes(word)).to_le_bytes();
        self.codes[written % (2 * STRETCH)..][..2].copy_from_slice(&[code, word[0]]);
        (read + usize::from(length), written + 1 + usize::from(code == ESCAPE_CODE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::mix;

    #[test]
    fn spelled_text_expands_to_itself_and_is_as_short_as_the_librarys() {
        let words = ["final ", "deposits ", "ÿ", "\0", "a", "https://www.", "\u{7f}"];
        let word = |at: u128| words[mix(0, at) as usize % words.len()];
        let text: Vec<u8> = (0..12_000).flat_map(|at| word(at).bytes()).collect();
        let noise: Vec<u8> =
            (0..40_000).map(|at| mix(1, at) as u8 | if at % 99 < 20 { 0xFF } else { 0 }).collect();
        let samples = vec![&text[..9000]];
        let speller = Speller::new(Symbols::trained(&samples));
        for all in [&text, &noise] {
            for length in (0..70).chain([STRETCH, LANES * STRETCH, LANES * STRETCH + 1, all.len()])
            {
                let mut expanded = Vec::new();
                speller.symbols.expand(&speller.spell(&all[..length]), &mut expanded).unwrap();
                assert!(expanded == all[..length], "{length}");
            }
        }
        let theirs = Compressor::train(&samples).compress(&text).len();
        assert!(speller.spell(&text).len() * 100 <= theirs * 103);
    }
}
