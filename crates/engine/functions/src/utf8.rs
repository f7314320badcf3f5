//! Counting and cutting UTF-8 by characters, without decoding it.

use fuselane_simd::{SHORT_BYTES, places_of};
use fuselane_types::order::leading_word;
use fuselane_types::{Arena, Error, Result};

#[inline]
pub(crate) fn starts_char(byte: u8) -> bool {
    byte as i8 >= -0x40
}

/// The same steps for most lengths, since a loop's end would be mispredicted.
#[inline(always)]
pub(crate) fn is_ascii(text: &[u8]) -> bool {
    let last = match text.len() {
        ..8 => return leading_word(text) & 0x8080_8080_8080_8080 == 0,
        length @ ..=64 => length - 8,
        _ => return text.is_ascii(),
    };
    let mut any = 0;
    for step in 0..8 {
        any |= text[last.min(8 * step)..].first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
    }
    any & 0x8080_8080_8080_8080 == 0
}

#[inline(always)]
pub fn char_count(text: &[u8]) -> usize {
    if is_ascii(text) {
        return text.len();
    }
    text.iter().filter(|byte| starts_char(**byte)).count()
}

/// The bytes that the first `chars` characters take, or all if there are fewer.
#[inline]
pub(crate) fn char_offset(text: &[u8], chars: usize) -> usize {
    match text.get(..chars) {
        None => text.len(),
        Some(start) if is_ascii(start) => chars,
        Some(_) => {
            let mut starts = text.iter().enumerate().filter(|(_, byte)| starts_char(**byte));
            starts.nth(chars).map_or(text.len(), |(offset, _)| offset)
        }
    }
}

/// How many units to skip and to take for positions from 1, which may start before the first.
#[inline]
pub(crate) fn window(start: i64, length: Option<i64>) -> Result<(usize, usize)> {
    let skipped = start.max(1) - 1;
    let taken = match length {
        None => i64::MAX,
        Some(..0) => return Err(Error::data("a substring cannot have a negative length")),
        Some(length) => start.saturating_add(length).max(1) - 1 - skipped,
    };
    Ok((skipped as usize, taken as usize))
}

/// The characters of valid UTF-8 at positions `start..start + length`, counted from 1.
///
/// Positions outside the text are left out. Only a negative length is an error.
#[inline(always)]
pub fn substring(text: &[u8], start: i64, length: Option<i64>) -> Result<&[u8]> {
    let (skipped, taken) = window(start, length)?;
    // Testing all of a short text takes the same steps wherever it is cut.
    if text.len() <= SHORT_BYTES && is_ascii(text) {
        let rest = &text[skipped.min(text.len())..];
        return Ok(&rest[..taken.min(rest.len())]);
    }
    let rest = &text[char_offset(text, skipped)..];
    Ok(&rest[..char_offset(rest, taken)])
}

/// The text in some bytes, or none if they are not UTF-8.
#[inline(always)]
pub(crate) fn as_text(bytes: &[u8]) -> &str {
    if is_ascii(bytes) {
        // SAFETY: ASCII is UTF-8. This test takes a fraction of the time of the general one.
        return unsafe { str::from_utf8_unchecked(bytes) };
    }
    simdutf8::basic::from_utf8(bytes).unwrap_or_default()
}

/// The characters of a text, which end early once the statement is cancelled.
pub(crate) struct Watched<'t> {
    chars: std::str::Chars<'t>,
    arena: &'t Arena,
    /// It looks whenever this wraps around.
    count: u16,
}

impl Watched<'_> {
    #[inline(always)]
    fn step(&mut self) {
        self.count = self.count.wrapping_add(1);
        if self.count == 0 && self.arena.check_cancelled().is_err() {
            self.chars = "".chars();
        }
    }
}

impl Iterator for Watched<'_> {
    type Item = char;

    #[inline]
    fn next(&mut self) -> Option<char> {
        self.step();
        self.chars.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.chars.size_hint()
    }
}

impl DoubleEndedIterator for Watched<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<char> {
        self.step();
        self.chars.next_back()
    }
}

/// Makes something about as large as a text from its characters, within the statement's limits.
#[inline]
pub(crate) fn from_chars<'t, T>(
    text: &'t str,
    arena: &'t Arena,
    make: impl FnOnce(Watched<'t>) -> T,
) -> Result<T> {
    arena.make_room(text.len())?;
    let made = make(Watched { chars: text.chars(), arena, count: 0 });
    arena.check_cancelled().map(|()| made)
}

/// Comparing slices would call the system's library, which is slow for so few bytes.
#[inline(always)]
pub(crate) fn starts_with(text: &[u8], start: &[u8]) -> bool {
    let Some(own) = text.get(..start.len()) else { return false };
    if start.len() <= 8 { leading_word(own) == leading_word(start) } else { own == start }
}

#[inline(always)]
pub(crate) fn strip_start<'t>(text: &'t [u8], start: &[u8]) -> Option<&'t [u8]> {
    starts_with(text, start).then(|| &text[start.len()..])
}

#[inline(always)]
pub(crate) fn strip_end<'t>(text: &'t [u8], end: &[u8]) -> Option<&'t [u8]> {
    let (rest, own) = text.split_at(text.len().checked_sub(end.len())?);
    starts_with(own, end).then_some(rest)
}

/// Where `sought` first occurs. Preparing a general search takes longer than most texts need.
#[inline(always)]
pub(crate) fn find(text: &[u8], sought: &[u8]) -> Option<usize> {
    let (Some(first), Some(last), ..=SHORT_BYTES) = (sought.first(), sought.last(), text.len())
    else {
        return find_in_long(text, sought);
    };
    let mut places = places_of(text, *first);
    if sought.len() == 1 {
        return (places != 0).then_some(places.trailing_zeros() as usize);
    }
    places &= places_of(text, *last).checked_shr(sought.len() as u32 - 1)?;
    while places != 0 && !starts_with(&text[places.trailing_zeros() as usize..], sought) {
        places &= places - 1;
    }
    (places != 0).then_some(places.trailing_zeros() as usize)
}

fn find_in_long(text: &[u8], sought: &[u8]) -> Option<usize> {
    let ([first, ..], ..=8) = (sought, sought.len()) else {
        return memchr::memmem::find(text, sought);
    };
    memchr::memchr_iter(*first, text).find(|at| starts_with(&text[*at..], sought))
}

/// The parts of a text between the occurrences of a separator, which is not empty.
#[inline(always)]
pub(crate) fn split<'t>(text: &'t [u8], separator: &[u8]) -> impl Iterator<Item = &'t [u8]> {
    Parts { rest: Some(text), separator }
}

struct Parts<'t, 's> {
    rest: Option<&'t [u8]>,
    separator: &'s [u8],
}

impl<'t> Iterator for Parts<'t, '_> {
    type Item = &'t [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'t [u8]> {
        let text = self.rest.take()?;
        let Some(end) = find(text, self.separator) else { return Some(text) };
        self.rest = Some(&text[end + self.separator.len()..]);
        Some(&text[..end])
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn texts_split_as_the_standard_library_splits_them() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = |most| -> String {
            (0..random.usize(most)).map(|_| ['a', 'a', 'a', 'é'][random.usize(..4)]).collect()
        };
        for _ in 0..5000 {
            let (text, separator) = (text(0..90), text(1..9));
            let parts = super::split(text.as_bytes(), separator.as_bytes());
            assert!(parts.eq(text.split(&separator).map(str::as_bytes)), "{text} {separator}");
        }
        assert_eq!(super::find(b"", b""), Some(0));
    }

    #[test]
    fn a_cancellation_ends_the_characters_and_is_an_error() {
        let cancellation = fuselane_types::Cancellation::default();
        let (arena, mut seen) = (super::Arena::limited(|_| Ok(()), cancellation.clone()), 0);
        let outcome = super::from_chars(&"é".repeat(200_000), &arena, |chars| {
            seen = chars.inspect(|_| cancellation.cancel()).count();
        });
        assert!(outcome.is_err() && seen < 100_000, "{seen}");
    }

    #[test]
    fn one_high_byte_anywhere_is_seen() {
        for length in 0..80 {
            assert!(super::is_ascii(&vec![127; length]));
            for at in 0..length {
                let text: Vec<u8> =
                    (0..length).map(|byte| if byte == at { 128 } else { 0 }).collect();
                assert!(!super::is_ascii(&text), "{at} of {length}");
            }
        }
    }
}
