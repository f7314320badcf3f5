//! Checks JSON and finds its values.
//!
//! This is no library's parser because its callers need what those hide: the place of each value,
//! numbers as they are spelled, any depth of nesting, and a start in the middle of a file.

use super::{Kind, Token};
use crate::Error;

/// What should have come at a position.
#[derive(Clone, Copy, Debug)]
pub struct Malformed {
    pub at: usize,
    pub expected: &'static str,
}

impl Malformed {
    /// `end` is what to call the end of the input.
    pub fn message(self, input: &[u8], end: &str) -> String {
        let rest = input.get(self.at..).unwrap_or_default();
        let found = String::from_utf8_lossy(&rest[..rest.len().min(4)]).chars().next();
        let found = found.map_or(end.to_owned(), |found| format!("{found:?}"));
        format!("malformed JSON: expected {}, but found {found}", self.expected)
    }

    #[cold]
    pub fn in_text(self, text: &[u8]) -> Error {
        let shown = crate::text::quoted(&String::from_utf8_lossy(&text[..text.len().min(400)]));
        Error::data(format!("{} at byte {} of {shown}", self.message(text, "the end"), self.at))
    }
}

type Scanned<T> = Result<T, Malformed>;

/// `NaN` and `Infinity` are numbers, since Python writes them.
#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    pub input: &'a [u8],
    pub position: usize,
    /// The first thing that files have and the standard forbids: a raw tab, or a leading zero.
    laxity: Option<Malformed>,
}

impl<'a> Scanner<'a> {
    #[inline]
    pub fn new(input: &'a [u8]) -> Self {
        Self { input, position: 0, laxity: None }
    }

    #[inline(always)]
    fn byte(&self) -> Option<u8> {
        self.input.get(self.position).copied()
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.byte() {
                Some(byte) if byte > b' ' => return Some(byte),
                Some(b' ' | b'\t' | b'\n' | b'\r') => self.position += 1,
                other => return other,
            }
        }
    }

    #[inline(always)]
    pub fn take(&mut self, byte: u8) -> bool {
        if self.byte() == Some(byte) || self.peek() == Some(byte) {
            self.position += 1;
            return true;
        }
        false
    }

    #[inline(always)]
    pub fn expect(&mut self, byte: u8, expected: &'static str) -> Scanned<()> {
        if self.take(byte) { Ok(()) } else { Err(self.malformed(expected)) }
    }

    #[inline(always)]
    pub fn malformed(&self, expected: &'static str) -> Malformed {
        Malformed { at: self.position, expected }
    }

    /// Fails unless only white space is left.
    #[inline]
    pub fn finish(&mut self) -> Scanned<()> {
        self.peek().map_or(Ok(()), |_| Err(self.malformed("the end")))
    }

    /// As `finish`, and fails if what was read is not fit for every other reader.
    #[inline]
    pub fn finish_strictly(&mut self) -> Scanned<()> {
        self.finish().and(self.laxity.map_or(Ok(()), Err))
    }

    /// Enters the object that comes next, and tells whether it has members.
    #[inline(always)]
    pub fn open_object(&mut self) -> Scanned<bool> {
        self.expect(b'{', "an object")?;
        Ok(!self.take(b'}'))
    }

    /// After a member's value: whether another follows. If not, the object is left.
    #[inline(always)]
    pub fn next_member(&mut self) -> Scanned<bool> {
        if self.take(b',') { Ok(true) } else { self.expect(b'}', "',' or '}'").map(|()| false) }
    }

    #[inline(always)]
    pub fn open_array(&mut self) -> Scanned<bool> {
        self.expect(b'[', "an array")?;
        Ok(!self.take(b']'))
    }

    #[inline(always)]
    pub fn next_item(&mut self) -> Scanned<bool> {
        if self.take(b',') { Ok(true) } else { self.expect(b']', "',' or ']'").map(|()| false) }
    }

    /// A member's key, and the colon after it.
    #[inline(always)]
    pub fn key(&mut self) -> Scanned<Token<'a>> {
        self.expect(b'"', "a key in double quotes")?;
        let start = self.position - 1;
        let kind = self.string(true)?;
        let key = Token { kind, raw: &self.input[start..self.position] };
        self.expect(b':', "':'").map(|()| key)
    }

    #[inline(always)]
    pub fn value(&mut self) -> Scanned<Token<'a>> {
        let first = self.peek();
        let start = self.position;
        let kind = match first {
            Some(b'{') => self.nested().map(|()| Kind::Object),
            Some(b'[') => self.nested().map(|()| Kind::Array),
            _ => self.scalar(),
        }?;
        Ok(Token { kind, raw: &self.input[start..self.position] })
    }

    /// Works on a copy, so that the caller's scanner and this one can both stay in registers.
    #[inline(always)]
    fn nested(&mut self) -> Scanned<()> {
        let mut laxity = None;
        self.position = Self::end_of_nested(self.input, self.position, &mut laxity)?;
        if laxity.is_some() {
            self.laxity = self.laxity.or(laxity);
        }
        Ok(())
    }

    #[inline(never)]
    fn end_of_nested(
        input: &'a [u8],
        position: usize,
        laxity: &mut Option<Malformed>,
    ) -> Scanned<usize> {
        let after = Self { input, position, laxity: None }.after_nested()?;
        if after.laxity.is_some() {
            *laxity = after.laxity;
        }
        Ok(after.position)
    }

    /// Keeps its own stack, so that no depth overflows the thread's.
    #[inline(always)]
    fn after_nested(mut self) -> Scanned<Self> {
        // Below a leading one, a bit for each open bracket, which is set for an object.
        let (mut open, mut outer) = (1u64, Vec::new());
        loop {
            let (is_entered, is_object) = match self.peek() {
                Some(b'{') => (self.open_object()?, true),
                Some(b'[') => (self.open_array()?, false),
                _ => (self.scalar().map(|_| false)?, false),
            };
            if is_entered {
                if open >> 63 == 1 {
                    outer.push(std::mem::replace(&mut open, 1));
                }
                open = open << 1 | u64::from(is_object);
            } else {
                loop {
                    if open == 1 {
                        let Some(further) = outer.pop() else { return Ok(self) };
                        open = further;
                    }
                    if if open & 1 == 1 { self.next_member()? } else { self.next_item()? } {
                        break;
                    }
                    open >>= 1;
                }
            }
            if open & 1 == 1 {
                self.key()?;
            }
        }
    }

    #[inline(always)]
    fn scalar(&mut self) -> Scanned<Kind> {
        let (kind, length) = match &self.input[self.position..] {
            [b'"', ..] => {
                self.position += 1;
                return self.string(false);
            }
            [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => {
                return self.number().map(|_| Kind::Number);
            }
            [b'n', b'u', b'l', b'l', ..] => (Kind::Null, 4),
            [b't', b'r', b'u', b'e', ..] => (Kind::Boolean, 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Kind::Boolean, 5),
            rest => {
                let mut words = ["NaN", "Infinity", "-Infinity"].iter();
                let word = words.find(|word| rest.starts_with(word.as_bytes()));
                (Kind::Number, word.ok_or(self.malformed("a value"))?.len())
            }
        };
        self.position += length;
        Ok(kind)
    }

    /// The next eight bytes, with zeros past the end.
    #[inline(always)]
    fn word(&self) -> u64 {
        let rest = &self.input[self.position..];
        match (rest.first_chunk(), self.input.last_chunk()) {
            (Some(word), _) => u64::from_le_bytes(*word),
            (_, Some(last)) => u64::from_le_bytes(*last).unbounded_shr(64 - 8 * rest.len() as u32),
            _ => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        }
    }

    /// Moves to the first byte whose high bit `stops` sets, which it must do for a zero.
    #[inline(always)]
    fn skip_until(&mut self, stops: impl Fn(u64) -> u64) {
        loop {
            let found = stops(self.word()) & each(0x80);
            if found != 0 {
                self.position += found.trailing_zeros() as usize / 8;
                return;
            }
            self.position += 8;
        }
    }

    #[inline(always)]
    fn digits(&mut self) -> Scanned<usize> {
        let start = self.position;
        self.skip_until(|word| (word ^ each(b'0')).wrapping_add(each(0x76)) | word);
        if self.position > start {
            Ok(self.position - start)
        } else {
            Err(self.malformed("a digit"))
        }
    }

    /// Reads the number that starts here. Gives its digits before and after the point, unless it has
    /// a leading zero or an exponent.
    #[inline(always)]
    pub fn number(&mut self) -> Scanned<Option<(usize, usize)>> {
        self.position += usize::from(self.byte() == Some(b'-'));
        let has_zero = matches!(self.input[self.position..], [b'0', b'0'..=b'9', ..]);
        if has_zero {
            self.laxity.get_or_insert(self.malformed("a number without a leading zero"));
        }
        let (whole, mut scale) = (self.digits()?, 0);
        if self.byte() == Some(b'.') {
            self.position += 1;
            scale = self.digits()?;
        }
        if let Some(b'e' | b'E') = self.byte() {
            self.position += 1;
            self.position += usize::from(matches!(self.byte(), Some(b'+' | b'-')));
            return self.digits().map(|_| None);
        }
        Ok((!has_zero).then_some((whole, scale)))
    }

    /// Takes a key's first bytes one by one. Keys repeat, so the processor predicts where they end and
    /// goes on, where it would have to wait for a position that is computed.
    #[inline(always)]
    fn skip_plain_text(&mut self, is_key: bool) {
        if let Some(first) = self.input[self.position..].first_chunk::<16>().filter(|_| is_key) {
            for (at, &byte) in first.iter().enumerate() {
                if !IS_PLAIN[usize::from(byte)] {
                    self.position += at;
                    return;
                }
            }
            self.position += first.len();
        }
        self.skip_until(needs_escape);
    }

    /// The string whose opening quote was just taken.
    #[inline(always)]
    fn string(&mut self, is_key: bool) -> Scanned<Kind> {
        let mut kind = Kind::String;
        loop {
            self.skip_plain_text(is_key);
            if self.byte() == Some(b'"') {
                self.position += 1;
                return Ok(kind);
            }
            self.position += match &self.input[self.position..] {
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [b'\\', b'u', digits @ ..] if super::token::hex(digits).is_some() => 6,
                [b'\\', ..] => return Err(self.malformed("a valid escape")),
                [] | [b'\n', ..] => return Err(self.malformed("a closing quote")),
                _ => {
                    self.laxity.get_or_insert(self.malformed("an escape for a control character"));
                    1
                }
            };
            kind = Kind::EscapedString;
        }
    }
}

/// How many of a text's first bytes need no escape.
#[inline(always)]
pub(super) fn plain_length(text: &[u8]) -> usize {
    let mut scanner = Scanner::new(text);
    scanner.skip_until(needs_escape);
    scanner.position
}

#[inline(always)]
const fn each(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

const IS_PLAIN: &[bool; 256] = &{
    let (mut all, mut byte) = ([false; 256], 0x20);
    while byte < all.len() {
        all[byte] = byte != b'"' as usize && byte != b'\\' as usize;
        byte += 1;
    }
    all
};

/// Sets the high bit of the first byte that is a quote, a backslash or a control character.
#[inline(always)]
fn needs_escape(word: u64) -> u64 {
    // Flipping one bit puts the quote next to the control characters.
    let low = (word ^ each(0x02)).wrapping_sub(each(0x21));
    (low | (word ^ each(b'\\')).wrapping_sub(each(1))) & !word
}
