//! Counting and cutting UTF-8 by characters, without decoding it.

use fuselane_types::{Error, Result};

#[inline]
pub(crate) fn starts_char(byte: u8) -> bool {
    byte as i8 >= -0x40
}

#[inline]
pub fn char_count(text: &[u8]) -> usize {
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
