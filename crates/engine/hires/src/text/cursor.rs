//! Reads tokens: symbols, words, constants and types.

use fuselane_types::{DataType, Error, ErrorKind, Result, Span, Value};

use super::KEYWORDS;
use super::lexer::{Token, tokens};
use crate::{Kind, ScalarType};

pub struct Cursor<'a> {
    tokens: Vec<(Token<'a>, Span)>,
    next: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Result<Self> {
        Ok(Self { tokens: tokens(text)?, next: 0 })
    }

    /// Whether the text has this string anywhere.
    pub fn mentions(&self, string: &str) -> bool {
        self.tokens
            .iter()
            .any(|(token, _)| matches!(token, Token::Bytes(own) if own == string.as_bytes()))
    }

    fn ahead(&self, count: usize) -> &(Token<'a>, Span) {
        &self.tokens[(self.next + count).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> &Token<'a> {
        &self.ahead(0).0
    }

    pub fn peek_second(&self) -> &Token<'a> {
        &self.ahead(1).0
    }

    pub fn span(&self) -> Span {
        self.ahead(0).1
    }

    pub fn skip(&mut self, count: usize) {
        self.next += count;
    }

    pub fn is_done(&self) -> bool {
        *self.peek() == Token::End
    }

    fn is(&self, ahead: usize, text: &str) -> bool {
        matches!(self.ahead(ahead).0, Token::Symbol(own) | Token::Name(own) if own == text)
    }

    /// Whether a symbol or a word is next.
    pub fn sees(&self, text: &str) -> bool {
        self.is(0, text)
    }

    pub fn sees_second(&self, text: &str) -> bool {
        self.is(1, text)
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let seen = self.sees(text);
        self.skip(seen.into());
        seen
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    /// After an opening bracket, reads on as if an argument had come before any that follow.
    pub fn imply_comma(&mut self) {
        if !self.sees(")") {
            self.next -= 1;
            self.tokens[self.next].0 = Token::Symbol(",");
        }
    }

    /// Takes a word as a further argument, if it is there.
    pub fn flag(&mut self, word: &str) -> bool {
        let seen = self.sees(",") && self.sees_second(word);
        self.skip(if seen { 2 } else { 0 });
        seen
    }

    /// Takes a further argument such as `take 10`, if it is there.
    pub fn option<T: TryFrom<i128>>(&mut self, word: &str) -> Result<Option<T>> {
        self.flag(word).then(|| self.integer()).transpose()
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.peek() {
            Token::Name(text) | Token::Number(text) | Token::Symbol(text) => format!("`{text}`"),
            Token::Label(label) => format!("`%{label}`"),
            Token::Bytes(_) => "a string".into(),
            Token::End => "the end of the text".into(),
        };
        Error::new(ErrorKind::Syntax, format!("expected {what}, but found {found}")).at(self.span())
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str> {
        let Token::Name(word) = *self.peek() else { return Err(self.expected(what)) };
        self.skip(1);
        Ok(word)
    }

    pub fn name(&mut self) -> Result<&'a str> {
        match self.peek() {
            Token::Name(word) if KEYWORDS.contains(word) => Err(self.expected("a field's name")),
            _ => self.word("a field's name"),
        }
    }

    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(word, _)| self.eat(word)).map(|(_, value)| *value);
        let words = || choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", ");
        chosen.ok_or_else(|| self.expected(&format!("one of {}", words())))
    }

    pub fn string(&mut self) -> Result<String> {
        let text = match self.peek() {
            Token::Bytes(bytes) => String::from_utf8(bytes.clone()).ok(),
            _ => None,
        };
        let text = text.ok_or_else(|| self.expected("a text in double quotes"))?;
        self.skip(1);
        Ok(text)
    }

    pub fn integer<T: TryFrom<i128>>(&mut self) -> Result<T> {
        let (span, not_integer) = (self.span(), self.expected("an integer"));
        let Some(Value::Int(int)) = self.constant()? else { return Err(not_integer) };
        T::try_from(int).map_err(|_| Error::binding(format!("{int} is out of range here")).at(span))
    }

    pub fn constant(&mut self) -> Result<Option<Value>> {
        let negative = self.sees("-");
        let sign = if negative { "-" } else { "" };
        let value = match (&self.ahead(negative.into()).0, negative) {
            (Token::Number(digits), _) => {
                let text = format!("{sign}{}", digits.replace('_', ""));
                let value = match text.contains(['.', 'e']) {
                    true => text.parse().ok().filter(|x: &f64| x.is_finite()).map(Value::Float),
                    false => text.parse().ok().map(Value::Int),
                };
                value.ok_or_else(|| Error::binding("this number is too large").at(self.span()))?
            }
            (Token::Name("inf"), false) => Value::Float(f64::INFINITY),
            (Token::Name("inf"), true) => Value::Float(f64::NEG_INFINITY),
            (Token::Name("nan"), false) => Value::Float(f64::NAN),
            (Token::Name("true"), false) => Value::Bool(true),
            (Token::Name("false"), false) => Value::Bool(false),
            (Token::Name("null"), false) => Value::Null,
            (Token::Bytes(bytes), false) => Value::Bytes(bytes[..].into()),
            _ => return Ok(None),
        };
        self.skip(1 + usize::from(negative));
        Ok(Some(value))
    }

    pub fn kind(&mut self) -> Result<Kind> {
        let int = ScalarType::int(0, 0).kind;
        self.choice(&[
            ("bool", Kind::Bool),
            ("int", int),
            ("float", Kind::Float),
            ("text", Kind::Text),
        ])
    }

    /// Such as `int[0..9]?`. A bare `int` has 64 bits.
    pub fn scalar_type(&mut self) -> Result<ScalarType> {
        let (span, mut kind) = (self.span(), self.kind()?);
        if let Kind::Int { min, max } = &mut kind {
            (*min, *max) = (i64::MIN.into(), i64::MAX.into());
            if self.eat("[") {
                *min = self.integer()?;
                self.expect("..")?;
                *max = self.integer()?;
                self.expect("]")?;
            }
            crate::check::require(min <= max, "a range starts with its least value")
                .map_err(|error| error.at(span))?;
        }
        Ok(ScalarType::new(kind, self.eat("?")))
    }

    pub fn sql_type(&mut self) -> Result<DataType> {
        if let (Token::Bytes(_), span) = (self.peek(), self.span()) {
            return self.string()?.parse().map_err(|error: Error| error.at(span));
        }
        let (span, mut text) = (self.span(), self.word("a SQL type")?.to_owned());
        if text.eq_ignore_ascii_case("ENUM") {
            self.expect("(")?;
            let mut labels = vec![self.string()?];
            while self.eat(",") {
                labels.push(self.string()?);
            }
            self.expect(")")?;
            return DataType::enumeration(&labels).map_err(|error| error.at(span));
        }
        if self.eat("(") {
            let precision: u8 = self.integer()?;
            let scale: u8 = if self.eat(",") { self.integer()? } else { 0 };
            self.expect(")")?;
            text += &format!("({precision},{scale})");
        }
        text.parse().map_err(|error: Error| error.at(span))
    }
}
