//! LIKE patterns.

use fuselane_plan::Expr;
use fuselane_simd::{SHORT_BYTES, copy_changed};
use fuselane_types::text::quoted;
use fuselane_types::{Arena, Error, InlineForm, Result, TextForm, Value};
use memchr::memmem::Finder;

use crate::collation::fold;
use crate::utf8::{
    as_text, find, from_chars, is_ascii, starts_char, starts_with, strip_end, strip_start,
};

/// A compiled pattern, in which `%` is any characters and `_` is one.
///
/// The pieces between the `%` are matched from the left, each at its first place, and no choice is
/// taken back. Time is linear in the text, except that a piece with a `_` between two literals may
/// be compared once at each place.
#[derive(Clone, Debug)]
pub struct LikePattern(Form);

#[derive(Clone, Debug)]
enum Form {
    Exact(Vec<u8>),
    Prefix(Vec<u8>),
    Suffix(Vec<u8>),
    /// `%a%b%`
    Contains(Vec<Finder<'static>>),
    /// A `_` but no `%`.
    Whole(Piece),
    General {
        first: Piece,
        middle: Vec<(Finder<'static>, Piece)>,
        last: Piece,
    },
}

/// Literals with one `_` between each two. There is at least one, and any may be empty.
#[derive(Clone, Debug)]
struct Piece(Vec<Vec<u8>>);

#[inline(always)]
fn find_with(finder: &Finder, text: &[u8]) -> Option<usize> {
    if text.len() <= SHORT_BYTES { find(text, finder.needle()) } else { finder.find(text) }
}

fn skip_char(text: &[u8]) -> Option<&[u8]> {
    let rest = text.get(1..)?;
    Some(&rest[rest.iter().take_while(|byte| !starts_char(**byte)).count()..])
}

impl Piece {
    fn literal(&self) -> Option<&[u8]> {
        if let [literal] = &self.0[..] { Some(literal) } else { None }
    }

    fn strip_start<'t>(&self, text: &'t [u8]) -> Option<&'t [u8]> {
        self.strip_after_first(strip_start(text, &self.0[0])?)
    }

    fn strip_after_first<'t>(&self, text: &'t [u8]) -> Option<&'t [u8]> {
        self.0[1..].iter().try_fold(text, |text, literal| strip_start(skip_char(text)?, literal))
    }

    fn strip_end<'t>(&self, text: &'t [u8]) -> Option<&'t [u8]> {
        let text = self.0[1..].iter().rev().try_fold(text, |text, literal| {
            let text = strip_end(text, literal)?;
            Some(&text[..text.iter().rposition(|byte| starts_char(*byte))?])
        })?;
        strip_end(text, &self.0[0])
    }

    /// What follows the first match. `finder` finds the first literal, which is not empty.
    fn search<'t>(
        &self,
        finder: &Finder<'_>,
        mut text: &'t [u8],
        arena: &Arena,
    ) -> Result<Option<&'t [u8]>> {
        while let Some(at) = find_with(finder, text) {
            if let Some(rest) = self.strip_after_first(&text[at + self.0[0].len()..]) {
                return Ok(Some(rest));
            }
            arena.check_cancelled()?;
            text = &text[at + 1..];
        }
        Ok(None)
    }
}

impl LikePattern {
    /// The escape character of a LIKE that has no ESCAPE clause, and so of `like(text, pattern)`.
    pub const DEFAULT_ESCAPE: Option<char> = Some('\\');

    /// `escape` makes the character after it literal. A pattern that ends in it is an error.
    pub fn new(pattern: &str, escape: Option<char>) -> Result<Self> {
        let mut closed: Vec<Piece> = Vec::new();
        let (mut literals, mut literal) = (Vec::new(), String::new());
        let mut characters = pattern.chars();
        while let Some(character) = characters.next() {
            let after_percent = literals.is_empty() && literal.is_empty();
            match (character, closed.last_mut().filter(|_| after_percent)) {
                _ if Some(character) == escape => {
                    literal.push(characters.next().ok_or_else(|| {
                        Error::data(format!(
                            "the LIKE pattern {} ends in its escape character",
                            quoted(pattern)
                        ))
                    })?)
                }
                ('%', Some(_)) => {}
                // `%_` means `_%`, and so every piece that is searched for starts with a literal.
                ('_', Some(before)) => before.0.push(Vec::new()),
                ('%' | '_', None) => {
                    literals.push(std::mem::take(&mut literal).into_bytes());
                    if character == '%' {
                        closed.push(Piece(std::mem::take(&mut literals)));
                    }
                }
                _ => literal.push(character),
            }
        }
        literals.push(literal.into_bytes());
        Ok(Self(Form::new(closed, Piece(literals))))
    }

    /// ILIKE, for a pattern that is in lower case.
    pub fn matches_folded(&self, text: &[u8], arena: &Arena) -> Result<bool> {
        let mut buffer = [0; 256];
        match buffer.get_mut(..text.len()) {
            Some(folded) if is_ascii(text) => {
                copy_changed(folded, text, |byte| byte.to_ascii_lowercase());
                self.matches(folded, arena)
            }
            _ => self.matches(from_chars(as_text(text), arena, fold)?.as_bytes(), arena),
        }
    }

    /// Whether the whole of `text`, which is valid UTF-8, matches. Only a cancellation is an error.
    #[inline]
    pub fn matches(&self, text: &[u8], arena: &Arena) -> Result<bool> {
        Ok(match &self.0 {
            Form::Exact(literal) => text == literal,
            Form::Prefix(literal) => starts_with(text, literal),
            Form::Suffix(literal) => strip_end(text, literal).is_some(),
            Form::Contains(finders) => finders
                .iter()
                .try_fold(text, |text, finder| {
                    Some(&text[find_with(finder, text)? + finder.needle().len()..])
                })
                .is_some(),
            Form::Whole(piece) => piece.strip_start(text).is_some_and(<[u8]>::is_empty),
            Form::General { first, middle, last } => {
                let mut rest = first.strip_start(text).and_then(|text| last.strip_end(text));
                for (finder, piece) in middle {
                    let Some(text) = rest else { break };
                    rest = piece.search(finder, text, arena)?;
                }
                rest.is_some()
            }
        })
    }
}

impl Form {
    fn new(mut closed: Vec<Piece>, last: Piece) -> Self {
        if closed.is_empty() {
            return last
                .literal()
                .map(|all| Self::Exact(all.to_vec()))
                .unwrap_or(Self::Whole(last));
        }
        let first = closed.remove(0);
        let finder = |piece: &Piece| Finder::new(&piece.0[0]).into_owned();
        match (first.literal(), last.literal()) {
            (Some(prefix), Some([])) if closed.is_empty() => Self::Prefix(prefix.to_vec()),
            (Some([]), Some(suffix)) if closed.is_empty() => Self::Suffix(suffix.to_vec()),
            (Some([]), Some([])) if closed.iter().all(|piece| piece.literal().is_some()) => {
                Self::Contains(closed.iter().map(finder).collect())
            }
            _ => {
                let middle = closed.into_iter().map(|piece| (finder(&piece), piece)).collect();
                Self::General { first, middle, last }
            }
        }
    }
}

/// For a condition that only texts with some start can meet: the text, that start, and whether it
/// is all that the condition asks.
pub fn required_prefix(condition: &Expr) -> Option<(&Expr, &[u8], bool)> {
    let (InlineForm::Text(form), [text, sought]) = condition.inline_form()? else { return None };
    let Value::Bytes(sought) = sought.as_literal()? else { return None };
    match form {
        TextForm::Search { at_start: true, at_end } => Some((text, sought, !at_end)),
        TextForm::Like { ignores_case: false } => {
            let prefix = sought.split(|byte| b"%_\\".contains(byte)).next()?;
            Some((text, prefix, &sought[prefix.len()..] == b"%"))
        }
        _ => None,
    }
}
