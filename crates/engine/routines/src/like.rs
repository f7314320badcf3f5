//! LIKE for a vector of strings. Where they lie side by side, as in a scan, one search through all
//! of them rules out most, with no branch for each string.

use std::cmp::Reverse;

use fuselane_functions::LikePattern;
use fuselane_runtime::{LaneFunction, LaneWords, MAX_LANES, Scratch, Text, active_lanes};
use fuselane_simd::{Fingerprint, Level};
use fuselane_types::{Result, TextForm};

/// Longer strings gain nothing from being searched together.
const MAX_SPAN: usize = 2048;

pub struct Like {
    pub(crate) pattern: LikePattern,
    pub(crate) prefix: Option<Anchor>,
    pub(crate) suffix: Option<Anchor>,
    /// Of the longest literals that the pattern has to search for.
    pub(crate) fingerprints: Vec<Fingerprint>,
    pub(crate) level: Level,
}

/// What a pattern asks of the first or the last eight bytes of a string.
pub(crate) struct Anchor {
    bytes: u64,
    mask: u64,
}

impl Anchor {
    fn first(literal: &[u8]) -> Option<Self> {
        let length = literal.len().min(8);
        let bytes =
            literal[..length].iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte));
        (length > 0).then(|| Self { bytes, mask: u64::MAX >> (64 - 8 * length) })
    }

    fn last(literal: &[u8]) -> Option<Self> {
        let Self { bytes, mask } = Self::first(&literal[literal.len().saturating_sub(8)..])?;
        Some(Self { bytes: bytes << mask.leading_zeros(), mask: mask << mask.leading_zeros() })
    }

    #[inline(always)]
    pub fn matches(&self, word: u64) -> bool {
        word & self.mask == self.bytes
    }
}

impl Like {
    /// For a form that matches a constant. One that ignores case wants its text in lower case.
    /// `None` for another form, and for a pattern that is an error.
    pub fn new(form: TextForm, constant: &[u8]) -> Option<Self> {
        let constant = str::from_utf8(constant).ok()?;
        Self::of_pattern(&match form {
            TextForm::Like { ignores_case: false } => constant.to_owned(),
            TextForm::Like { ignores_case: true } => constant.to_ascii_lowercase(),
            TextForm::Search { at_start, at_end } => {
                let literal = constant.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_");
                let [before, after] =
                    [at_start, at_end].map(|is_fixed| if is_fixed { "" } else { "%" });
                format!("{before}{literal}{after}")
            }
            TextForm::CharCount | TextForm::Substring { .. } => return None,
        })
    }

    fn of_pattern(text: &str) -> Option<Self> {
        let level = Level::current().ok()?;
        // The literals between the wildcards, each with the number of `%` before it.
        let (mut literals, mut characters) = (vec![(0, String::new())], text.chars());
        while let Some(character) = characters.next() {
            let (percents, literal) = literals.last_mut()?;
            match (character, *percents) {
                ('%' | '_', percents) => {
                    literals.push((percents + usize::from(character == '%'), String::new()))
                }
                ('\\', _) => literal.push(characters.next()?),
                _ => literal.push(character),
            }
        }
        let (first, (percents, last)) = (&literals.first()?.1, literals.last()?);
        let is_searched = |(before, _): &&(usize, String)| {
            (1..*percents).contains(before) && level > Level::Scalar
        };
        let mut searched: Vec<&str> =
            literals.iter().filter(is_searched).map(|(_, literal)| &**literal).collect();
        searched.sort_by_key(|literal| Reverse(literal.len()));
        let fingerprints =
            searched.iter().take(2).filter_map(|literal| Fingerprint::of(literal.as_bytes()));
        Some(Self {
            pattern: LikePattern::new(text, LikePattern::DEFAULT_ESCAPE).ok()?,
            prefix: Anchor::first(first.as_bytes()),
            suffix: Anchor::last(last.as_bytes()),
            fingerprints: fingerprints.collect(),
            level,
        })
    }

    /// The lanes of `mask` that may match.
    ///
    /// # Safety
    /// The strings in those lanes must be live.
    unsafe fn candidates(&self, texts: &LaneWords, mask: u32) -> u32 {
        let Some(first) = active_lanes(mask).next().filter(|_| !self.fingerprints.is_empty())
        else {
            return mask;
        };
        let (start, mut end, mut ends) = (Text(texts[first]).address(), 0, [0; MAX_LANES]);
        let (lanes, mut gaps) = (first..(u32::BITS - mask.leading_zeros()) as usize, 0);
        for lane in lanes.clone() {
            let (text, counts) = (Text(texts[lane]), (mask as usize >> lane & 1).wrapping_neg());
            gaps |= (text.address() ^ (start + end)) & counts;
            end += text.short_length() & counts;
            ends[lane] = end;
        }
        if gaps != 0 || !(1..MAX_SPAN).contains(&end) {
            // The strings lie anywhere, so their cache misses should overlap.
            active_lanes(mask).for_each(|lane| Text(texts[lane]).prefetch());
            return mask;
        }
        // SAFETY: the caller promises that the strings are live. The test above has found them
        // short, and each starting where the one before it ends.
        let span =
            unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(start), end) };
        let (mut candidates, mut marks) = (mask, [0; MAX_SPAN / 32]);
        for fingerprint in &self.fingerprints {
            fingerprint.mark(self.level, span, &mut marks);
            // With one bit for each word that has a mark, a string's marks take three tests.
            let words = &marks[..end.div_ceil(32)];
            let marked =
                words.iter().rev().fold(0u64, |bits, word| bits << 1 | u64::from(*word != 0));
            if marked == 0 {
                return 0;
            }
            let mut from = 0;
            for lane in lanes.clone() {
                let to = ends[lane];
                let (head, tail) = (
                    marks[from / 32] & u32::MAX << (from % 32),
                    marks[to / 32] & !(u32::MAX << (to % 32)),
                );
                let between = marked & u64::MAX << 1 << (from / 32) & !(u64::MAX << (to / 32));
                let edges = if from / 32 == to / 32 { head & tail } else { head | tail };
                candidates &= !(u32::from(u64::from(edges) | between == 0) << lane);
                from = to;
            }
        }
        candidates
    }
}

impl LaneFunction for Like {
    fn name(&self) -> &str {
        "like"
    }

    fn is_worth_remembering(&self) -> bool {
        true
    }

    unsafe fn call(&self, words: &mut [LaneWords], mask: u32, scratch: &mut Scratch) -> Result<()> {
        active_lanes(mask).for_each(|lane| words[1][lane] = 0);
        // SAFETY: the routine takes a string, which the caller promises to be live in the lanes of `mask`.
        unsafe {
            for lane in active_lanes(self.candidates(&words[0], mask)) {
                words[1][lane] =
                    self.pattern.matches(Text(words[0][lane]).bytes(), &scratch.arena)?.into();
            }
        }
        Ok(())
    }
}
