//! Functions that change a text letter by letter. ASCII is changed as bytes.

use fuselane_types::{Arena, Result};
use rustc_hash::FxHashMap;

use crate::collation::lower_char;
use crate::kernel::Out;
use crate::utf8::{Watched, as_text, from_chars, is_ascii};

/// Upper case, one character for one: `ß` stays.
pub(super) fn upper_char(character: char) -> char {
    let mut upper = character.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(character) } else { character }
}

fn change_chars<'t, I: Iterator<Item = char>>(
    out: &mut Out,
    text: &'t [u8],
    arena: &'t Arena,
    change: impl FnOnce(Watched<'t>) -> I,
) -> Result<()> {
    from_chars(as_text(text), arena, |chars| change(chars).for_each(|new| out.push_char(new)))
}

#[inline(always)]
pub(super) fn change_case(
    out: &mut Out,
    text: &[u8],
    (ascii, other): (impl Fn(&u8) -> u8, fn(char) -> char),
    arena: &Arena,
) -> Result<()> {
    if !is_ascii(text) {
        let change =
            |old: char| if old.is_ascii() { ascii(&(old as u8)).into() } else { other(old) };
        return change_chars(out, text, arena, |chars| chars.map(change));
    }
    out.push_changed(text, |byte| ascii(&byte));
    Ok(())
}

pub(super) fn initcap(out: &mut Out, text: &[u8], arena: &Arena) -> Result<()> {
    let mut in_word = false;
    if is_ascii(text) {
        for (new, old) in out.reserve(text.len()).iter_mut().zip(text) {
            let inside = std::mem::replace(&mut in_word, old.is_ascii_alphanumeric());
            *new = if inside { old.to_ascii_lowercase() } else { old.to_ascii_uppercase() };
        }
        return Ok(());
    }
    let change = move |character: char| {
        let inside = std::mem::replace(&mut in_word, character.is_alphanumeric());
        if inside { lower_char(character) } else { upper_char(character) }
    };
    change_chars(out, text, arena, |chars| chars.map(change))
}

#[inline]
pub(super) fn reverse(out: &mut Out, text: &[u8], arena: &Arena) -> Result<()> {
    let (Some(last), true) = (text.len().checked_sub(8), is_ascii(text)) else {
        return change_chars(out, text, arena, Iterator::rev);
    };
    let reversed = out.reserve(text.len());
    for at in (0..text.len().max(32)).step_by(8).map(|at| at.min(last)) {
        let word = text[at..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
        reversed[last - at..][..8].copy_from_slice(&word.to_be_bytes());
    }
    Ok(())
}

/// What becomes of each character that does not stay.
pub(super) struct Translation {
    changes: FxHashMap<char, Option<char>>,
    /// The same for ASCII, if none of it becomes anything else.
    bytes: Option<[u8; 128]>,
}

const REMOVED: u8 = 0xff;

impl Translation {
    pub fn new(from: &str, to: &str) -> Self {
        let mut changes = FxHashMap::default();
        for (old, new) in from.chars().zip(to.chars().map(Some).chain(std::iter::repeat(None))) {
            changes.entry(old).or_insert(new);
        }
        let mut bytes = Some(std::array::from_fn(|byte| byte as u8));
        for (old, new) in changes.iter().filter(|(old, _)| old.is_ascii()) {
            bytes = bytes.filter(|_| new.is_none_or(|new| new.is_ascii()));
            bytes
                .iter_mut()
                .for_each(|bytes| bytes[*old as usize] = new.map_or(REMOVED, |new| new as u8));
        }
        Self { changes, bytes }
    }

    pub fn apply(&self, out: &mut Out, text: &[u8], arena: &Arena) -> Result<()> {
        let Some(bytes) = self.bytes.as_ref().filter(|_| is_ascii(text)) else {
            let change = |old| self.changes.get(&old).copied().unwrap_or(Some(old));
            return change_chars(out, text, arena, |chars| chars.filter_map(change));
        };
        let (room, mut length) = (out.reserve(text.len()), 0);
        for new in text.iter().map(|old| bytes[usize::from(old & 127)]) {
            room[length] = new;
            length += usize::from(new != REMOVED);
        }
        out.take_back(text.len() - length);
        Ok(())
    }
}
