//! Squeezes as much of a row's keys into one word as the rows at hand allow, so that most
//! comparisons of a sort touch nothing else.

use rustc_hash::FxHashMap;

use fuselane_simd::same_bytes;
use fuselane_tuning::FastPath;
use fuselane_types::order::leading_word;

use super::{Key, Order, SortWord};
use crate::Texts;

/// Strings that come from few places, such as a dictionary, are replaced by their ranks.
const MAX_RANKED: usize = 4096;
/// Ranking sorts the strings themselves, so it pays only if each stands for many rows.
const ROWS_PER_RANK: usize = 8;
const SAMPLED_TEXTS: usize = 97;

enum Code {
    Distance(Distance),
    Rank(FxHashMap<u64, u64>),
    /// Those after a start that most strings share. The other strings come before or after them all.
    FirstBytes(Vec<u8>),
}

/// How far a word is from the least, without the bits that all words share: the lowest ones, and the
/// longest run of others, such as lies between two keys in one word.
#[derive(Clone, Copy, Default)]
struct Distance {
    low_bits: u32,
    below_run: u64,
    run_bits: u32,
    above_run: u64,
    least: u64,
}

impl Distance {
    /// Also gives the bits that the distances take.
    fn fit(words: &[u64]) -> (Self, u32) {
        let first = words.first().copied().unwrap_or(0);
        let survey = |(least, greatest, varying): (u64, u64, u64), word: &u64| {
            (least.min(*word), greatest.max(*word), varying | word ^ first)
        };
        let (least, greatest, varying) = words.iter().fold((first, first, 0), survey);
        let low_bits = varying.trailing_zeros() % u64::BITS;
        let varying = varying >> low_bits;
        let runs = (0..u64::BITS - varying.leading_zeros())
            .map(|at| ((varying >> at).trailing_zeros(), at));
        let (run_bits, start) = runs.max().unwrap_or_default();
        let (below_run, above_run) = (!(u64::MAX << start), u64::MAX << start);
        let mut distance = Self { low_bits, below_run, run_bits, above_run, least: 0 };
        distance.least = distance.of(least);
        (distance, u64::BITS - distance.of(greatest).leading_zeros())
    }

    #[inline]
    fn of(self, word: u64) -> u64 {
        let word = word >> self.low_bits;
        (word >> self.run_bits & self.above_run | word & self.below_run) - self.least
    }
}

#[derive(Default)]
pub(super) struct Prefix {
    /// For the first keys: the code, how many of its low bits do not fit, and how many others it has.
    codes: Vec<(Code, u32, u32)>,
    /// The keys that are equal wherever the prefixes are.
    pub decided: usize,
}

impl Prefix {
    pub fn fit(order: &Order) -> Self {
        let (mut prefix, mut room) = (Self::default(), u64::BITS);
        for key in &order.keys {
            let (code, bits) = match *key {
                Key::Plain(words) => {
                    let (distance, bits) = Distance::fit(words);
                    (Code::Distance(distance), bits)
                }
                Key::Text { texts, descending } => ranks(texts, descending)
                    .unwrap_or_else(|| (Code::FirstBytes(usual_start(texts)), 64)),
            };
            let is_whole = bits <= room && !matches!(code, Code::FirstBytes(_));
            prefix.codes.push((code, bits.saturating_sub(room), bits.min(room)));
            prefix.decided += usize::from(is_whole);
            room = room.saturating_sub(bits);
            if room == 0 {
                break;
            }
        }
        prefix
    }

    /// For rows that have not been seen yet.
    pub fn of_first_key(keys: &[SortWord]) -> Self {
        let code = keys.first().map(|key| match *key {
            SortWord::Plain => {
                Code::Distance(Distance { above_run: u64::MAX, ..Distance::default() })
            }
            SortWord::Text { .. } => Code::FirstBytes(Vec::new()),
        });
        Self { codes: code.into_iter().map(|code| (code, 0, 64)).collect(), decided: 0 }
    }

    /// Writes the prefixes of the rows from `first` on, over zeros.
    pub fn fill(&self, order: &Order, first: usize, prefixes: &mut [u64]) {
        for ((code, lost, bits), key) in self.codes.iter().zip(&order.keys) {
            let add = |(prefix, code): (&mut u64, u64)| {
                *prefix = prefix.unbounded_shl(*bits) | code.unbounded_shr(*lost)
            };
            let prefixes = prefixes.iter_mut();
            match (*key, code) {
                (Key::Plain(words), Code::Distance(distance)) => {
                    prefixes
                        .zip(words[first..].iter().map(|word| distance.of(*word)))
                        .for_each(add);
                }
                (Key::Text { texts, .. }, Code::Rank(ranks)) => {
                    prefixes
                        .zip(texts.words()[first..].iter().map(|word| ranks[word]))
                        .for_each(add);
                }
                (Key::Text { texts, descending }, Code::FirstBytes(shared)) => {
                    let code = |text: &[u8]| match text.split_at_checked(shared.len()) {
                        Some((start, rest)) if shared.is_empty() || same_bytes(start, shared) => {
                            first_bytes(rest, descending)
                        }
                        _ => u64::MAX * u64::from((text < &shared[..]) == descending),
                    };
                    prefixes.zip((first..).map(|row| code(texts.get(row)))).for_each(add);
                }
                _ => unreachable!("each code was made for its key"),
            }
        }
    }
}

/// What three quarters of a sample start with. So a few NULLs or odd strings do not count.
fn usual_start(texts: Texts) -> Vec<u8> {
    let step = texts.words().len() / SAMPLED_TEXTS + 1;
    let mut sample: Vec<_> = (0..texts.words().len())
        .step_by(step)
        .map(|row| texts.get(row))
        .filter(|text| !text.is_empty())
        .collect();
    sample.sort_unstable();
    let spans = sample.windows((sample.len() * 3 / 4).max(1));
    let starts = spans.map(|span| &span[0][..common_length(span[0], span[span.len() - 1])]);
    starts.max_by_key(|start| start.len()).unwrap_or_default().to_vec()
}

pub(super) fn common_length(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// How many first bytes all the texts have in common.
pub(super) fn shared_length<'a>(mut texts: impl Iterator<Item = &'a [u8]>) -> usize {
    let mut shared = texts.next().unwrap_or_default();
    while let Some(text) = texts.next().filter(|_| !shared.is_empty()) {
        if !text.starts_with(shared) {
            shared = &shared[..common_length(shared, text)];
        }
    }
    shared.len()
}

fn ranks(texts: Texts, descending: bool) -> Option<(Code, u32)> {
    // Until they are ranked, the words lead to a row that has them.
    let (words, mut ranks) = (texts.words(), FxHashMap::default());
    for (word, row) in words.iter().zip(0u64..) {
        ranks.insert(*word, row);
        if ranks.len() > MAX_RANKED.min(words.len() / ROWS_PER_RANK) {
            return None;
        }
    }
    FastPath::RankedSortKeys.take().then_some(())?;
    let mut rows: Vec<usize> = ranks.values().map(|row| *row as usize).collect();
    rows.sort_unstable_by_key(|row| texts.get(*row));
    if descending {
        rows.reverse();
    }
    let mut greatest = 0u64;
    for (rank, equal) in (0..).zip(rows.chunk_by(|a, b| texts.get(*a) == texts.get(*b))) {
        ranks.extend(equal.iter().map(|row| (words[*row], rank)));
        greatest = rank;
    }
    Some((Code::Rank(ranks), u64::BITS - greatest.leading_zeros()))
}

#[inline]
pub(super) fn first_bytes(text: &[u8], descending: bool) -> u64 {
    let word = leading_word(text);
    if descending { !word } else { word }
}
