//! How alike two texts are.

use std::collections::BTreeSet;

use fuselane_simd::SHORT_BYTES;
use fuselane_types::{Arena, Error, ErrorKind, Result};

use crate::definition::{Definition, scalar};
use crate::overload::{partial, total};
use crate::utf8::{char_count, from_chars, is_ascii};

/// These take time, and one of them memory, in the product of the two lengths.
const MAX_CHARACTERS: usize = 4000;

const DISTANCE: &str = "VARCHAR, VARCHAR -> BIGINT";
const SIMILARITY: &str = "VARCHAR, VARCHAR -> DOUBLE";

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "levenshtein editdist3",
        "The fewest insertions, deletions and replacements between texts of up to 4,000 characters.",
        ("levenshtein('kitten', 'sitting')", "3"),
        &[partial!(DISTANCE, |_, a: &str, b: &str| measure(a, b, levenshtein))],
    ),
    scalar(
        "damerau_levenshtein",
        "`levenshtein` in which swapping neighbours is one edit.",
        ("damerau_levenshtein('form', 'from')", "1"),
        &[partial!(DISTANCE, |_, a: &str, b: &str| measure(a, b, strsim::damerau_levenshtein))],
    ),
    scalar(
        "hamming mismatches",
        "At how many positions texts of one length differ.",
        ("hamming('duck', 'luck')", "1"),
        &[partial!(DISTANCE, |_, a: &str, b: &str| {
            hamming(a, b).map_err(|_| Error::data("hamming needs two texts of one length"))
        })],
    ),
    scalar(
        "jaro_similarity",
        "The Jaro similarity, 0 to 1, of texts of up to 4,000 characters.",
        ("round(jaro_similarity('martha', 'marhta'), 3)", "0.944"),
        &[partial!(SIMILARITY, |_, a: &str, b: &str| measure(a, b, jaro))],
    ),
    scalar(
        "jaro_winkler_similarity",
        "`jaro_similarity` that favours a common start.",
        ("round(jaro_winkler_similarity('martha', 'marhta'), 3)", "0.961"),
        &[partial!(SIMILARITY, |_, a: &str, b: &str| measure(a, b, jaro_winkler))],
    ),
    scalar(
        "jaccard",
        "The share of their distinct characters that both texts have.",
        ("jaccard('duck', 'luck')", "0.6"),
        &[total!(SIMILARITY, |c, a: &str, b: &str| jaccard(a, b, c.arena))],
    ),
];

fn measure<T>(a: &str, b: &str, function: fn(&str, &str) -> T) -> Result<T> {
    if char_count(a.as_bytes()).max(char_count(b.as_bytes())) > MAX_CHARACTERS {
        let message = format!("texts to compare can have at most {MAX_CHARACTERS} characters");
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(function(a, b))
}

fn hamming(a: &str, b: &str) -> strsim::HammingResult {
    match a.len() == b.len() && is_ascii(a.as_bytes()) && is_ascii(b.as_bytes()) {
        true => Ok(a.bytes().zip(b.bytes()).filter(|(a, b)| a != b).count()),
        false => strsim::hamming(a, b),
    }
}

/// Whether the places of a character in either text are the bits of a word. The measures are then
/// five to twenty times as fast as the library's.
fn are_short(a: &str, b: &str) -> bool {
    [a, b].iter().all(|text| (1..=SHORT_BYTES).contains(&text.len()) && is_ascii(text.as_bytes()))
}

/// For each character, a bit for each of its places in such a text.
#[inline(always)]
fn places_in(text: &[u8]) -> [u64; 128] {
    let mut places = [0; 128];
    for (at, byte) in text.iter().enumerate() {
        places[usize::from(byte & 127)] |= 1 << at;
    }
    places
}

/// Myers's method: the bits say where a column of the table of distances rises and falls.
fn levenshtein(a: &str, b: &str) -> usize {
    if !are_short(a, b) {
        return strsim::levenshtein(a, b);
    }
    let (mut rises, mut falls) = (u64::MAX, 0);
    let places = places_in(a.as_bytes());
    for equal in b.bytes().map(|byte| places[usize::from(byte & 127)]) {
        let level = ((equal & rises).wrapping_add(rises) ^ rises) | equal | falls;
        let (up, down) = ((falls | !(level | rises)) << 1 | 1, (level & rises) << 1);
        (rises, falls) = (down | !(level | up), level & up);
    }
    let count = |bits: u64| (bits << (64 - a.len())).count_ones() as usize;
    b.len() + count(rises) - count(falls)
}

fn jaro(a: &str, b: &str) -> f64 {
    if !are_short(a, b) {
        return strsim::jaro(a, b);
    }
    let (a, b, reach) = (a.as_bytes(), b.as_bytes(), (a.len().max(b.len()) / 2).saturating_sub(1));
    let (mut in_a, mut in_b, mut window) = (0u64, 0u64, u64::MAX >> (63 - reach));
    let places = places_in(b);
    for (at, byte) in a.iter().enumerate() {
        let free = places[usize::from(byte & 127)] & window & !in_b;
        in_b |= free & free.wrapping_neg();
        in_a |= u64::from(free != 0) << at;
        window = window << 1 | u64::from(at < reach);
    }
    let (matches, mut swapped) = (in_a.count_ones(), 0);
    while in_a != 0 {
        swapped +=
            u32::from(a[in_a.trailing_zeros() as usize] != b[in_b.trailing_zeros() as usize]);
        (in_a, in_b) = (in_a & (in_a - 1), in_b & (in_b - 1));
    }
    let (all, in_order) = (f64::from(matches), f64::from(matches - swapped / 2));
    if matches == 0 {
        0.0
    } else {
        (all / a.len() as f64 + all / b.len() as f64 + in_order / all) / 3.0
    }
}

fn jaro_winkler(a: &str, b: &str) -> f64 {
    let common = a.chars().zip(b.chars()).take(4).take_while(|(a, b)| a == b).count() as f64;
    match jaro(a, b) {
        high if high > 0.7 => high + 0.1 * common * (1.0 - high),
        low => low,
    }
}

fn jaccard(a: &str, b: &str, arena: &Arena) -> Result<f64> {
    if is_ascii(a.as_bytes()) && is_ascii(b.as_bytes()) {
        let (mut in_a, mut in_b, mut both, mut either) = ([0u8; 128], [0u8; 128], 0, 0);
        a.bytes().for_each(|byte| in_a[usize::from(byte & 127)] = 1);
        b.bytes().for_each(|byte| in_b[usize::from(byte & 127)] = 1);
        for (a, b) in in_a.iter().zip(&in_b) {
            (both, either) = (both + (a & b), either + (a | b));
        }
        let (both, either) = (f64::from(both), f64::from(either));
        return Ok(if either == 0.0 { 1.0 } else { both / either });
    }
    // Collecting would first list every character.
    let (mut in_a, mut in_b) = (BTreeSet::new(), BTreeSet::new());
    from_chars(a, arena, |chars| in_a.extend(chars))?;
    from_chars(b, arena, |chars| in_b.extend(chars))?;
    Ok(match in_a.union(&in_b).count() {
        0 => 1.0,
        either => in_a.intersection(&in_b).count() as f64 / either as f64,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_texts_are_measured_as_the_library_measures_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..3000 {
            let most = [4, 12, 70][round % 3];
            let [a, b]: [String; 2] = [(); 2]
                .map(|()| (0..random.usize(..most)).map(|_| random.char('a'..'e')).collect());
            assert_eq!(levenshtein(&a, &b), strsim::levenshtein(&a, &b), "{a} {b}");
            assert_eq!(jaro_winkler(&a, &b), strsim::jaro_winkler(&a, &b), "{a} {b}");
            assert_eq!(hamming(&a, &b), strsim::hamming(&a, &b));
            let accented = [&a, &b].map(|text| text.replace('a', "á"));
            assert_eq!(
                jaccard(&a, &b, &Arena::new()),
                jaccard(&accented[0], &accented[1], &Arena::new())
            );
        }
    }
}
