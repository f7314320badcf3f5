//! The functions of JSON values.
//!
//! `path` reads paths, and `seeker` finds any number of them in one pass over a text. `extract` has
//! the functions that take a path, `build` those that make JSON of SQL values, `edit` and `merge`
//! those that change it, `inspect` those that describe or compare it, and `rows` those that turn it
//! into rows. `convert` has the casts.

pub(crate) mod build;
pub(crate) mod convert;
pub(crate) mod edit;
pub(crate) mod extract;
pub(crate) mod inspect;
mod members;
pub(crate) mod merge;
mod path;
pub(crate) mod rows;
mod seeker;
pub(crate) mod structure;

use fuselane_types::json::Token;
use fuselane_types::{Error, ErrorKind, Result};

pub use path::{has_json_wildcard, plain_json_path};

/// How deep a function goes into a value. Checking and skipping one have no limit.
const MAX_DEPTH: usize = 256;

fn too_deep() -> Error {
    Error::new(ErrorKind::Limit, format!("JSON functions go at most {MAX_DEPTH} levels deep"))
}

/// A value of the type JSON, if a recursion can visit all of it.
pub(crate) fn shallow(text: &[u8]) -> Result<Token<'_>> {
    let token = Token::of_checked(text)?;
    let (mut depth, mut in_string, mut escaped) = (0, false, false);
    for &byte in if text.len() > 2 * MAX_DEPTH { text } else { &[] } {
        match byte {
            b'"' if !escaped => in_string = !in_string,
            b'[' | b'{' if !in_string && depth == MAX_DEPTH => return Err(too_deep()),
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth -= 1,
            _ => {}
        }
        escaped = byte == b'\\' && !escaped;
    }
    Ok(token)
}

/// Compact JSON text that is being written, which puts in its own commas.
struct Writer(Vec<u8>);

impl Default for Writer {
    /// Most values then need no second allocation.
    fn default() -> Self {
        Self(Vec::with_capacity(256))
    }
}

impl Writer {
    /// The text, ready for the next key or value.
    fn next(&mut self) -> &mut Vec<u8> {
        if !matches!(self.0.last(), None | Some(b'[' | b'{' | b':')) {
            self.0.push(b',');
        }
        &mut self.0
    }

    fn value(&mut self, value: Token<'_>) {
        self.next().extend_from_slice(&value.compact());
    }

    fn key(&mut self, key: Token<'_>) {
        self.next().extend_from_slice(key.raw);
        self.0.push(b':');
    }

    fn new_key(&mut self, key: &[u8]) {
        fuselane_types::json::write_string(self.next(), key);
        self.0.push(b':');
    }

    fn member(&mut self, (key, value): (Token<'_>, Token<'_>)) {
        self.key(key);
        self.value(value);
    }

    fn object<T>(&mut self, members: impl FnOnce(&mut Self) -> T) -> T {
        self.next().push(b'{');
        let result = members(self);
        self.0.push(b'}');
        result
    }

    fn array<T>(&mut self, items: impl FnOnce(&mut Self) -> T) -> T {
        self.next().push(b'[');
        let result = items(self);
        self.0.push(b']');
        result
    }
}

fn written(write: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut writer = Writer::default();
    write(&mut writer);
    writer.0
}
