//! One value within a JSON text.

use std::borrow::Cow;

use super::{Malformed, Scanner};
use crate::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Null,
    Boolean,
    Number,
    String,
    EscapedString,
    Array,
    Object,
}

/// A value that a [`Scanner`] has checked.
#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    /// Its JSON text, with any quotes and without white space around it.
    pub raw: &'a [u8],
}

impl<'a> Token<'a> {
    pub const NULL: Self = Self { kind: Kind::Null, raw: b"null" };

    /// The one value that a text holds.
    #[inline]
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        let mut scanner = Scanner::new(text);
        let token = scanner.value().and_then(|token| scanner.finish().map(|()| token));
        token.map_err(|malformed| malformed.in_text(text))
    }

    /// As `parse`, for a value of the type JSON, which was checked when it was made.
    #[inline]
    pub fn of_checked(json: &'a [u8]) -> Result<Self> {
        match json {
            [b'{', .., b'}'] => Ok(Self { kind: Kind::Object, raw: json }),
            [b'[', .., b']'] => Ok(Self { kind: Kind::Array, raw: json }),
            _ => Self::parse(json),
        }
    }

    /// As `parse`, for text that is to become a JSON value, and so must be fit for any reader.
    pub fn parse_strictly(text: &'a [u8]) -> Result<Self, Malformed> {
        let mut scanner = Scanner::new(text);
        let token = scanner.value()?;
        scanner.finish_strictly().map(|()| token)
    }

    #[inline]
    pub fn is_string(self) -> bool {
        matches!(self.kind, Kind::String | Kind::EscapedString)
    }

    #[inline]
    pub fn is_nested(self) -> bool {
        matches!(self.kind, Kind::Array | Kind::Object)
    }

    /// A string's content, or any other value's JSON text without its white space.
    #[inline(always)]
    pub fn text(self) -> Cow<'a, [u8]> {
        match self.kind {
            Kind::String => Cow::Borrowed(&self.raw[1..self.raw.len() - 1]),
            Kind::EscapedString => Cow::Owned(unescaped(&self.raw[1..self.raw.len() - 1])),
            _ => self.compact(),
        }
    }

    /// The JSON text without its white space.
    #[inline]
    pub fn compact(self) -> Cow<'a, [u8]> {
        let has_space = || self.raw.iter().fold(false, |found, byte| found | (*byte <= b' '));
        if !(self.is_nested() && has_space()) {
            return Cow::Borrowed(self.raw);
        }
        let mut out = Vec::with_capacity(self.raw.len());
        super::write_compact(&mut out, self.raw);
        Cow::Owned(out)
    }

    /// An array's items. Any other value has none.
    #[inline(always)]
    pub fn items(self) -> impl Iterator<Item = Token<'a>> + Clone {
        let mut scanner = Scanner::new(self.raw);
        let mut has_more = scanner.open_array().unwrap_or(false);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let item = has_more.then(|| scanner.value().ok())??;
                has_more = scanner.next_item().ok()?;
                Some(item)
            },
        )
    }

    /// An object's keys and values, or an array's items without keys.
    #[inline(always)]
    pub fn children(self) -> impl Iterator<Item = (Option<Token<'a>>, Token<'a>)> + Clone {
        let members = self.members().map(|(key, value)| (Some(key), value));
        members.chain(self.items().map(|item| (None, item)))
    }

    /// An object's keys and values. Any other value has none.
    #[inline(always)]
    pub fn members(self) -> impl Iterator<Item = (Token<'a>, Token<'a>)> + Clone {
        let mut scanner = Scanner::new(self.raw);
        let mut has_more = scanner.open_object().unwrap_or(false);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let member = (has_more.then(|| scanner.key().ok())??, scanner.value().ok()?);
                has_more = scanner.next_member().ok()?;
                Some(member)
            },
        )
    }
}

pub(super) fn hex(bytes: &[u8]) -> Option<u16> {
    let mut digits = bytes.get(..4)?.iter().map(|&byte| char::from(byte).to_digit(16));
    digits.try_fold(0, |unit, digit| Some(unit * 16 + digit? as u16))
}

fn unescaped(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(rest.len());
    while let Some(at) = rest.iter().position(|byte| *byte == b'\\') {
        bytes.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        if rest[1] == b'u' {
            let units = std::iter::from_fn(|| {
                let unit = hex(rest.strip_prefix(b"\\u")?)?;
                rest = &rest[6..];
                Some(unit)
            });
            for decoded in char::decode_utf16(units) {
                let decoded = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
                bytes.extend_from_slice(decoded.encode_utf8(&mut [0; 4]).as_bytes());
            }
            continue;
        }
        bytes.push(match rest[1] {
            b'b' => 8,
            b'f' => 12,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            other => other,
        });
        rest = &rest[2..];
    }
    bytes.extend_from_slice(rest);
    bytes
}
