//! Numbers, strings and parameters.

use fuselane_types::{Error, ErrorKind, Result};

use super::{Kind, Parser, syntax_error};
use crate::limits::PARAMETERS;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{Expr, ExprKind, Literal};

impl Parser<'_> {
    pub(super) fn literal(&mut self) -> Result<Expr> {
        let start = self.start;
        let kind = match self.kind() {
            Kind::Number => {
                let text = self.advance();
                if text.ends_with('_') {
                    let message = format!("{text} is not a valid number");
                    return Err(self.last().blame(syntax_error(message)));
                }
                let number = |_| Literal::Number(text.into());
                ExprKind::Literal(text.parse().map_or_else(number, Literal::Integer))
            }
            Kind::String => ExprKind::Literal(self.string().at(&self.last())?),
            Kind::Parameter => ExprKind::Parameter(self.parameter().at(&self.last())?),
            _ => return self.expected("a string or a number"),
        };
        Ok(Expr { kind, place: self.since(start) })
    }

    fn string(&mut self) -> Result<Literal> {
        let text = self.advance();
        let mut value = match text.as_bytes()[0].to_ascii_uppercase() {
            b'\'' => unquoted(text),
            b'N' => unquoted(&text[1..]),
            b'E' => unescaped(&text[2..text.len() - 1])?,
            b'U' => with_code_points(&unquoted(&text[2..]))?,
            b'X' => return hexadecimal(&text[2..text.len() - 1]).map(Literal::Blob),
            b'B' => return Err(Error::unsupported("a bit string is not supported")),
            _ => {
                let quote = text[1..].find('$').map_or(1, |end| end + 2);
                text[quote..text.len() - quote].to_owned()
            }
        };
        // As the standard has it, a string goes on in one on a later line.
        while self.start.line > self.last_end.line && self.peek().starts_with('\'') {
            value += &unquoted(self.advance());
        }
        Ok(Literal::String(value.into()))
    }

    /// How many parameters there are in each of the three ways to write them.
    pub(super) fn parameter_counts(&self) -> [usize; 3] {
        [self.anonymous_parameters.len(), self.highest_parameter, self.parameter_names.len()]
    }

    fn parameter(&mut self) -> Result<usize> {
        let (index, text) = (self.next, self.advance());
        let number = match text[1..].parse() {
            _ if text == "?" => {
                self.anonymous_parameters.push(index);
                self.anonymous_parameters.len()
            }
            Ok(number @ 1..=PARAMETERS) => {
                self.highest_parameter = self.highest_parameter.max(number);
                number
            }
            _ if text[1..].starts_with(|first: char| !first.is_ascii_digit()) => {
                let name = text[1..].to_lowercase();
                let known = self.parameter_names.iter().position(|known| *known == name);
                self.parameter_names.extend(known.is_none().then_some(name));
                known.map_or(self.parameter_names.len(), |position| position + 1)
            }
            _ => {
                let hint = format!("use ?, $name, or $1 to ${PARAMETERS}");
                let message = format!("parameter {text} is not supported: {hint}");
                return Err(Error::new(ErrorKind::Syntax, message));
            }
        };
        if self.parameter_counts().iter().filter(|count| **count > 0).count() > 1 {
            let message =
                "a statement cannot mix ? with numbered parameters, or either with named ones";
            return Err(self.last().blame(Error::new(ErrorKind::Syntax, message)));
        }
        Ok(number - 1)
    }
}

/// What stands between the quotes that `text` starts and ends with.
pub fn unquoted(text: &str) -> String {
    let (quote, inside) = (&text[..1], &text[1..text.len() - 1]);
    match inside.as_bytes().contains(&text.as_bytes()[0]) {
        true => inside.replace(&quote.repeat(2), quote),
        false => inside.to_owned(),
    }
}

fn hexadecimal(digits: &str) -> Result<Box<[u8]>> {
    let byte = |pair: &[u8]| {
        let digit = |position: usize| char::from(*pair.get(position)?).to_digit(16);
        Some((digit(0)? * 16 + digit(1)?) as u8)
    };
    let message = "a hexadecimal string needs pairs of hexadecimal digits";
    let bytes = digits.as_bytes().chunks(2).map(byte).collect::<Option<_>>();
    bytes.ok_or_else(|| Error::new(ErrorKind::Syntax, message))
}

/// Takes from `least` to `most` digits off the start of `text`.
fn take_digits(text: &mut &str, radix: u32, least: usize, most: usize) -> Option<u32> {
    let length = text.chars().take(most).take_while(|digit| digit.is_digit(radix)).count();
    let (digits, rest) = Some(text.split_at(length)).filter(|_| length >= least)?;
    *text = rest;
    u32::from_str_radix(digits, radix).ok()
}

/// Takes a code point of `digits` digits. Half of a UTF-16 pair is followed by `escape` and the other.
fn take_character(text: &mut &str, digits: usize, escape: &str) -> Result<char> {
    let mut read = || match take_digits(text, 16, digits, digits)? {
        high @ 0xd800..0xdc00 => {
            *text = text.strip_prefix(escape)?;
            let low = take_digits(text, 16, 4, 4)?;
            char::decode_utf16([high as u16, low as u16]).next()?.ok()
        }
        code => char::from_u32(code),
    };
    read().ok_or_else(|| syntax_error("the string has an invalid Unicode escape"))
}

/// The inside of `E'…'`.
fn unescaped(mut text: &str) -> Result<String> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(at) = text.find(['\\', '\'']) {
        bytes.extend(text[..at].bytes());
        let escape = &text[at + 1..];
        let mut characters = escape.chars();
        let first = characters.next().unwrap_or_default();
        text = characters.as_str();
        let character = match first {
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'u' => take_character(&mut text, 4, "\\u")?,
            'U' => take_character(&mut text, 8, "\\u")?,
            'x' if let Some(byte) = take_digits(&mut text, 16, 1, 2) => {
                bytes.push(byte as u8);
                continue;
            }
            '0'..='7' => {
                text = escape;
                bytes.extend(take_digits(&mut text, 8, 1, 3).map(|byte| byte as u8));
                continue;
            }
            other => other,
        };
        bytes.extend(character.encode_utf8(&mut [0; 4]).bytes());
    }
    bytes.extend(text.bytes());
    String::from_utf8(bytes).map_err(|_| syntax_error("the string's escapes are not valid UTF-8"))
}

/// The inside of `U&'…'`.
fn with_code_points(mut text: &str) -> Result<String> {
    let mut value = String::with_capacity(text.len());
    while let Some((before, after)) = text.split_once('\\') {
        value += before;
        text = after.strip_prefix(['\\', '+']).unwrap_or(after);
        value.push(match after.as_bytes().first() {
            Some(b'\\') => '\\',
            Some(b'+') => take_character(&mut text, 6, "\\")?,
            _ => take_character(&mut text, 4, "\\")?,
        });
    }
    Ok(value + text)
}
