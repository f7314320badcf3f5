//! Cuts text into tokens. It never fails: whatever it does not know is a symbol, for the parser to
//! complain about.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A keyword or a name.
    Word,
    QuotedName,
    /// With its quotes, and any prefix such as `E` or `U&`.
    String,
    Number,
    Parameter,
    Symbol,
    Semicolon,
    /// A string, name or comment that the text ends in.
    Unclosed,
}

/// The symbols of several characters, each before those that it starts with.
const SYMBOLS: &[&str] = &[
    "!~~*", "!~~", "!~*", "!~", "!=", "#>>", "#>", "#-", "&&", "**", "->>", "->", "//", "::", ":=",
    "<=>", "<->", "<=", "<>", "<<", "<@", "==", "=>", ">=", ">>", "@>", "@@", "^@", "||", "|>",
    "~~~", "~~*", "~~", "~*",
];

pub struct Lexer<'t> {
    text: &'t str,
    offset: usize,
}

impl<'t> Lexer<'t> {
    pub fn new(text: &'t str) -> Self {
        Self { text, offset: 0 }
    }

    pub fn skip_to(&mut self, offset: usize) {
        self.offset = offset;
    }
}

impl Iterator for Lexer<'_> {
    type Item = (Kind, Range<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (start, rest) = (self.offset, &self.text[self.offset..]);
            let (kind, length) = match rest.as_bytes() {
                [] => return None,
                [b' ' | b'\n' | b'\t' | b'\r', ..] => (None, Some(1)),
                [b'-', b'-', ..] => (None, rest.find(['\n', '\r']).or(Some(rest.len()))),
                // They only guard psql against the dump that they enclose.
                [b'\\', ..]
                    if ["\\restrict ", "\\unrestrict "].iter().any(|it| rest.starts_with(it)) =>
                {
                    (None, rest.find('\n').or(Some(rest.len())))
                }
                [b'/', b'*', ..] => (None, comment_length(rest.as_bytes())),
                _ => token(rest),
            };
            self.offset += length.unwrap_or(rest.len());
            if let Some(kind) = if length.is_some() { kind } else { Some(Kind::Unclosed) } {
                return Some((kind, start..self.offset));
            }
        }
    }
}

/// The kind of the token that `text` starts with, unless it is white space, and its length, unless
/// it is not closed.
fn token(text: &str) -> (Option<Kind>, Option<usize>) {
    let bytes = text.as_bytes();
    let (kind, length) = match bytes {
        [b',' | b'(' | b')', ..] => (Kind::Symbol, Some(1)),
        [b';', ..] => (Kind::Semicolon, Some(1)),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Kind::Number, Some(number_length(bytes))),
        [b'"', ..] => (Kind::QuotedName, quoted_length(text, 0)),
        [b'\'', ..] => (Kind::String, quoted_length(text, 0)),
        [b'e' | b'E', b'\'', ..] => (Kind::String, escaped_length(bytes)),
        [b'n' | b'N' | b'x' | b'X' | b'b' | b'B', b'\'', ..] => {
            (Kind::String, quoted_length(text, 1))
        }
        [b'u' | b'U', b'&', b'\'', ..] => (Kind::String, quoted_length(text, 2)),
        [b'?', ..] => (Kind::Parameter, Some(1 + digits_length(&bytes[1..], 10))),
        [b'$', ..] => return dollar_token(text),
        _ => {
            let first = text.chars().next().unwrap_or_default();
            if first.is_alphabetic() || first == '_' || is_pictograph(first) {
                (
                    Kind::Word,
                    Some(word_length(text, |next| {
                        next == '_' || next == '$' || is_pictograph(next)
                    })),
                )
            } else if first.is_whitespace() || first == '\u{feff}' {
                return (None, Some(first.len_utf8()));
            } else {
                let starts = |symbol: &&&str| symbol.as_bytes()[0] == bytes[0];
                let long = SYMBOLS.iter().filter(starts).find(|symbol| text.starts_with(**symbol));
                (Kind::Symbol, Some(long.map_or(first.len_utf8(), |symbol| symbol.len())))
            }
        }
    };
    (Some(kind), length)
}

/// Emoji and the marks that join them can be in names. Typographic quotes and dashes cannot.
fn is_pictograph(character: char) -> bool {
    matches!(character, '\u{2600}'..='\u{2bff}' | '\u{fe0f}' | '\u{200d}' | '\u{1f000}'..='\u{1faff}')
}

fn word_length(text: &str, also: impl Fn(char) -> bool) -> usize {
    text.find(|next: char| !next.is_alphanumeric() && !also(next)).unwrap_or(text.len())
}

/// Digits, which single underscores may group.
fn digits_length(bytes: &[u8], radix: u32) -> usize {
    let is_digit = |at: usize| bytes.get(at).is_some_and(|&byte| char::from(byte).is_digit(radix));
    let mut length = 0;
    while is_digit(length) || length > 0 && bytes.get(length) == Some(&b'_') && is_digit(length + 1)
    {
        length += 1;
    }
    length
}

fn number_length(bytes: &[u8]) -> usize {
    let radix = match bytes {
        [b'0', b'x' | b'X', ..] => Some(16),
        [b'0', b'o' | b'O', ..] => Some(8),
        [b'0', b'b' | b'B', ..] => Some(2),
        _ => None,
    };
    if radix.is_some() {
        // All of it, so that a wrong digit is an error and does not start an alias.
        return bytes
            .iter()
            .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
            .count();
    }
    let mut length = digits_length(bytes, 10);
    if bytes.get(length) == Some(&b'.') {
        length += 1 + digits_length(&bytes[length + 1..], 10);
    }
    let marker = match &bytes[length..] {
        [b'e' | b'E', b'0'..=b'9', ..] => 1,
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => 2,
        // A stray underscore belongs to the number too, which is then invalid.
        [b'_', ..] => 1,
        _ => return length,
    };
    length + marker + digits_length(&bytes[length + marker..], 10)
}

/// Up to the quote that matches the one after `prefix` bytes. Two quotes stand for one.
fn quoted_length(text: &str, prefix: usize) -> Option<usize> {
    let quote = char::from(text.as_bytes()[prefix]);
    let mut length = prefix + 1;
    loop {
        length += text[length..].find(quote)? + 1;
        if !text[length..].starts_with(quote) {
            return Some(length);
        }
        length += 1;
    }
}

fn escaped_length(bytes: &[u8]) -> Option<usize> {
    let mut length = 2;
    loop {
        length += match bytes.get(length..)? {
            [b'\\', ..] | [b'\'', b'\'', ..] => 2,
            [b'\'', ..] => return Some(length + 1),
            _ => 1,
        };
    }
}

/// Comments nest.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    let (mut length, mut depth) = (2, 1usize);
    while depth > 0 {
        (length, depth) = match bytes.get(length..length + 2)? {
            b"/*" => (length + 2, depth + 1),
            b"*/" => (length + 2, depth - 1),
            _ => (length + 1, depth),
        };
    }
    Some(length)
}

/// `$tag$…$tag$`, or a parameter.
fn dollar_token(text: &str) -> (Option<Kind>, Option<usize>) {
    let tag_end = 1 + word_length(&text[1..], |next| next == '_');
    if !text[tag_end..].starts_with('$') {
        return (Some(Kind::Parameter), Some(tag_end));
    }
    let (quote, body) = text.split_at(tag_end + 1);
    (Some(Kind::String), body.find(quote).map(|length| length + 2 * quote.len()))
}
