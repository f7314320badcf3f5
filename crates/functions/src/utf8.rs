//! Counting and cutting UTF-8 by characters, without decoding it.

use fuselane_types::{Error, Result};

#[inline]
pub(crate) fn starts_char(byte: u8) -> bool {
    byte as i8 >= -0x40
}

/// The same steps for most lengths, since a loop's end would be mispredicted.
#[inline]
pub(crate) fn is_ascii(text: &[u8]) -> bool {
    let Some(last @ ..=56) = text.len().checked_sub(8) else { return text.is_ascii() };
    let word =
        |at: usize| text[at.min(last)..].first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
    (0..8).fold(0, |any, step| any | word(8 * step)) & 0x8080_8080_8080_8080 == 0
}

#[inline]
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
        Some(start) if start.is_ascii() => chars,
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
#[inline]
pub fn substring(text: &[u8], start: i64, length: Option<i64>) -> Result<&[u8]> {
    let (skipped, taken) = window(start, length)?;
    let rest = &text[char_offset(text, skipped)..];
    Ok(&rest[..char_offset(rest, taken)])
}

#[cfg(test)]
mod tests {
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
