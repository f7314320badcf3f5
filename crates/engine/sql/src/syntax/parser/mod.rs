//! A cursor over one statement's tokens. The other files add the rules of the grammar to it.

mod alter;
mod call;
mod change;
mod database;
mod definition;
mod json;
mod literal;
mod looking;
mod macros;
mod nested;
mod operand;
mod operator;
mod pivot;
mod query;
mod sample;
mod spelling;
mod statement;
mod table;
mod table_element;
mod type_name;
mod words;

use fuselane_types::{Allowance, Error, ErrorKind, Result, Span};

use super::lexer::{Kind, Lexer};
use super::place::{At, Located, Place};
use super::tree::{Name, QualifiedName, Quotes, Written};
use crate::limits;

/// What the nodes of a tree take, on average, for each token.
const TREE_BYTES_PER_TOKEN: usize = 48;

/// A place between two characters.
#[derive(Clone, Copy)]
pub struct Position {
    offset: usize,
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub const START: Self = Self { offset: 0, line: 1, column: 1 };

    pub fn advance(&mut self, text: &str, offset: usize) {
        for &byte in &text.as_bytes()[self.offset..offset] {
            match byte {
                b'\n' => (self.line, self.column) = (self.line + 1, 1),
                // These only continue a character.
                0x80..0xc0 => {}
                _ => self.column += 1,
            }
        }
        self.offset = offset;
    }

    fn up_to(self, end: Self) -> Place {
        let length = if self.line == end.line { end.column.saturating_sub(self.column) } else { 1 };
        Place(Span { line: self.line, column: self.column, length: length.max(1) })
    }
}

#[derive(Clone, Copy)]
struct Token {
    start: u32,
    end: u32,
    kind: Kind,
    holds: Holds,
    /// The parser took this word as a name, so `spelling` keeps its case.
    is_name: bool,
    /// `spelling` puts no space before it.
    is_attached: bool,
}

/// What a `(` holds. Knowing this ahead spares the parser from trying one reading after another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holds {
    Other,
    /// Several things, with commas between them.
    List,
    Query,
}

pub struct Parser<'t> {
    text: &'t str,
    /// The text with ASCII letters in capitals, in which keywords are looked for.
    capitals: &'t str,
    lexer: Lexer<'t>,
    allowance: &'t Allowance,
    /// The statement's tokens, and then an empty `Semicolon`.
    tokens: Vec<Token>,
    next: usize,
    /// Where the last token that was taken starts and ends, and where the next one starts.
    last_start: Position,
    last_end: Position,
    start: Position,
    /// The brackets, `CASE`s and joins that are open.
    nesting: usize,
    /// The nesting at which `IN` is no operator.
    nesting_before_in: Option<usize>,
    /// The expressions that are open.
    depth: usize,
    /// The height of the tallest finished part of the innermost open node.
    height: usize,
    bytes: usize,
    /// The tokens that are `?`.
    anonymous_parameters: Vec<usize>,
    highest_parameter: usize,
    /// Those written `$name`, in lower case and in the order of their first uses.
    parameter_names: Vec<String>,
    /// How many tables have been written `recurring.name`.
    recurring_tables: usize,
}

impl Parser<'_> {
    pub fn run<T>(
        text: &str,
        allowance: &Allowance,
        work: impl FnOnce(&mut Parser) -> Result<T>,
    ) -> Result<T> {
        if text.len() > limits::TEXT_BYTES {
            return Err(limits::exceeded("the SQL text has too many bytes", limits::TEXT_BYTES));
        }
        allowance.check_room(text.len())?;
        work(&mut Parser {
            text,
            capitals: &text.to_ascii_uppercase(),
            lexer: Lexer::new(text),
            allowance,
            tokens: Vec::with_capacity(64),
            next: 0,
            last_start: Position::START,
            last_end: Position::START,
            start: Position::START,
            nesting: 0,
            nesting_before_in: None,
            depth: 0,
            height: 0,
            bytes: 0,
            anonymous_parameters: Vec::new(),
            highest_parameter: 0,
            parameter_names: Vec::new(),
            recurring_tables: 0,
        })
    }
}

impl<'t> Parser<'t> {
    /// Takes the next statement's tokens from the lexer, and says whether there was one.
    pub fn start_statement(&mut self) -> Result<bool> {
        self.tokens.clear();
        self.anonymous_parameters.clear();
        self.parameter_names.clear();
        (self.next, self.height, self.bytes, self.highest_parameter) = (0, 0, 0, 0);
        let token = |kind, start: usize, end: usize| {
            let (start, end, holds) = (start as u32, end as u32, Holds::Other);
            Token { start, end, kind, holds, is_name: false, is_attached: false }
        };
        let mut end = self.text.len();
        while let Some((kind, range)) = self.lexer.next() {
            match kind {
                Kind::Semicolon if self.tokens.is_empty() => continue,
                Kind::Semicolon => {
                    end = range.start;
                    break;
                }
                Kind::Unclosed => return Err(self.unclosed(range.start)),
                _ => self.tokens.push(token(kind, range.start, range.end)),
            }
            self.spend(TREE_BYTES_PER_TOKEN + range.len())?;
        }
        self.tokens.push(token(Kind::Semicolon, end, end));
        self.start.advance(self.text, self.tokens[0].start as usize);
        self.classify_brackets();
        Ok(!self.at_end())
    }

    fn unclosed(&mut self, offset: usize) -> Error {
        self.start.advance(self.text, offset);
        let what = match self.text.as_bytes()[offset] {
            b'/' => "comment",
            b'"' => "quoted name",
            _ => "string literal",
        };
        self.start.up_to(self.start).blame(syntax_error(format!("unterminated {what}")))
    }

    fn classify_brackets(&mut self) {
        let mut open = Vec::new();
        for index in 0..self.tokens.len() {
            if self.tokens[index].kind != Kind::Symbol {
                continue;
            }
            match self.ahead(index) {
                "(" | "[" | "{" => {
                    if self.ahead(index) == "(" && self.starts_query(index + 1) {
                        self.tokens[index].holds = Holds::Query;
                    }
                    open.push(index);
                }
                "," if let Some(&inner) = open.last()
                    && self.tokens[inner].holds == Holds::Other =>
                {
                    self.tokens[inner].holds = Holds::List;
                }
                // A query in brackets may be the start of a longer one.
                ")" | "]" | "}"
                    if let Some(inner @ 1..) = open.pop()
                        && self.tokens[inner].holds == Holds::Query
                        && self.ahead(inner - 1) == "("
                        && words::continues_query(self.ahead(index + 1)) =>
                {
                    self.tokens[inner - 1].holds = Holds::Query;
                }
                _ => {}
            }
        }
    }

    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.bytes += bytes;
        self.allowance.spend(bytes)
    }

    /// Reads something that must take every token of the statement.
    pub fn whole<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let result = read(self)?;
        if self.at_end() { Ok(result) } else { self.expected("the end of the statement") }
    }

    fn token(&self, distance: usize) -> Token {
        self.tokens[(self.next + distance).min(self.tokens.len() - 1)]
    }

    fn kind(&self) -> Kind {
        self.tokens[self.next].kind
    }

    /// A coming token's text in capitals. Strings and quoted names have their quotes, so they equal
    /// no keyword. It is empty at the end of the statement.
    fn ahead(&self, distance: usize) -> &'t str {
        let Token { start, end, .. } = self.token(distance);
        &self.capitals[start as usize..end as usize]
    }

    fn peek(&self) -> &'t str {
        self.ahead(0)
    }

    fn at_end(&self) -> bool {
        self.kind() == Kind::Semicolon
    }

    /// Takes the next token, and gives it as it was written.
    fn advance(&mut self) -> &'t str {
        let Token { start, end, .. } = self.token(0);
        if !self.at_end() {
            self.next += 1;
            (self.last_start, self.last_end) = (self.start, self.start);
            self.last_end.advance(self.text, end as usize);
            self.start = self.last_end;
            self.start.advance(self.text, self.tokens[self.next].start as usize);
        }
        &self.text[start as usize..end as usize]
    }

    /// The place of the next token, or of the last when there is none.
    fn here(&self) -> Place {
        if self.at_end() {
            return self.last();
        }
        let mut end = self.start;
        end.advance(self.text, self.token(0).end as usize);
        self.start.up_to(end)
    }

    /// The place of the token that was just taken.
    fn last(&self) -> Place {
        self.since(self.last_start)
    }

    /// The place from `start` to the end of the token that was just taken.
    fn since(&self, start: Position) -> Place {
        start.up_to(self.last_end)
    }

    /// How many tokens `phrase` has, if they come next. It is in capitals, with one space between
    /// tokens.
    fn length_of(&self, mut phrase: &str) -> Option<usize> {
        for distance in 0.. {
            match phrase.strip_prefix(self.ahead(distance))? {
                "" => return Some(distance + 1),
                rest => phrase = rest.strip_prefix(' ')?,
            }
        }
        None
    }

    fn sees(&self, phrase: &str) -> bool {
        self.length_of(phrase).is_some()
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let length = self.length_of(phrase);
        (0..length.unwrap_or(0)).for_each(|_| _ = self.advance());
        length.is_some()
    }

    fn eat_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.eat(phrase))
    }

    /// Takes the first of the phrases that comes next, and gives its meaning.
    fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|choice| choice.1)
    }

    /// Reads what follows `phrase`, if that comes next.
    fn after<T>(
        &mut self,
        phrase: &str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(phrase).then(|| read(self)).transpose()
    }

    fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { self.expected(phrase) }
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        let Token { start, end, .. } = self.token(0);
        let found = match &self.text[start as usize..end as usize] {
            "" => "the end of the statement".to_owned(),
            found => format!("\"{}\"", found.chars().take(60).collect::<String>()),
        };
        let message = format!("syntax error at {found}: expected {what}");
        Err(self.here().blame(Error::new(ErrorKind::Syntax, message)))
    }

    /// Refuses by name whichever of these comes next.
    fn refuse(&self, phrases: &[&str]) -> Result<()> {
        let found = phrases.iter().find(|phrase| self.sees(phrase));
        found.map_or(Ok(()), |phrase| self.here().refuse(phrase))
    }

    /// Refuses `phrase`, if it comes next, as `what`.
    fn refuse_as(&self, phrase: &str, what: &str) -> Result<()> {
        if self.sees(phrase) { self.here().refuse(what) } else { Ok(()) }
    }

    /// Refuses the next word as a form of `context`.
    fn refuse_word<T>(&self, context: &str, expected: &str) -> Result<T> {
        match self.kind() {
            Kind::Word => self.here().refuse(format!("{context} {}", self.peek())),
            _ => self.expected(expected),
        }
    }

    /// Items with commas between them, and perhaps one after the last. The next clause ends them.
    fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.list_until(Self::ends_list, item)
    }

    fn list_until<T>(
        &mut self,
        has_ended: impl Fn(&Self) -> bool,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") && !has_ended(self) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list that may be empty, between these brackets.
    fn enclosed_list<T>(
        &mut self,
        [open, close]: [&str; 2],
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.enclosed([open, close], |parser| match parser.sees(close) {
            true => Ok(Vec::new()),
            false => parser.list_until(|parser| parser.sees(close), item),
        })
    }

    fn bracketed_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.bracketed(|parser| parser.list_until(|parser| parser.sees(")"), item))
    }

    fn bracketed<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.enclosed(["(", ")"], inside)
    }

    fn enclosed<T>(
        &mut self,
        [open, close]: [&str; 2],
        inside: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.expect(open)?;
        let result = self.nested(inside)?;
        self.expect(close)?;
        Ok(result)
    }

    /// Every rule that can reach itself again goes through here, or counts its `depth`.
    fn nested<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.nesting == limits::NESTING {
            return Err(self.last().blame(limits::too_deep()));
        }
        self.nesting += 1;
        let result = inside(self);
        self.nesting -= 1;
        result
    }

    /// Reads one node, and keeps its height apart from that of the nodes beside it.
    fn node<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.allowance.check()?;
        let beside = std::mem::take(&mut self.height);
        let result = read(self);
        self.height = self.height.max(beside);
        result
    }

    /// Notes that all of the open node has become a part of a new one.
    fn grow(&mut self) -> Result<()> {
        self.height += 1;
        match self.height > limits::TREE_HEIGHT {
            true => Err(self.last().blame(limits::expression_too_deep())),
            false => Ok(()),
        }
    }

    fn sees_name(&self) -> bool {
        matches!(self.kind(), Kind::Word | Kind::QuotedName)
            || self.kind() == Kind::String && self.peek().starts_with('\'')
    }

    /// Any word at all, or a name in double or single quotes.
    fn name(&mut self) -> Result<Name> {
        if !self.sees_name() {
            return self.expected("a name");
        }
        self.tokens[self.next].is_name = true;
        let text = self.advance();
        let (value, quotes) = match text.as_bytes()[0] {
            b'"' => (literal::unquoted(text), Quotes::Double),
            b'\'' => (literal::unquoted(text), Quotes::Single),
            _ => (text.to_owned(), Quotes::None),
        };
        Ok(Name { value, quotes, place: self.last() })
    }

    /// Stops before a `.*`.
    pub fn qualified_name(&mut self) -> Result<QualifiedName> {
        let mut parts = vec![self.name()?];
        while self.peek() == "." && self.ahead(1) != "*" {
            self.advance();
            parts.push(self.name()?);
        }
        Ok(QualifiedName { parts })
    }

    /// Names in brackets, unless what comes is no bracket or is a query.
    fn optional_names(&mut self) -> Result<Vec<Name>> {
        match self.peek() == "(" && !self.sees_query() {
            true => self.bracketed_list(Self::name),
            false => Ok(Vec::new()),
        }
    }

    fn written<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Written<T>> {
        let start = self.start;
        let tree = read(self)?;
        let text = &self.text[start.offset..self.last_end.offset];
        self.spend(text.len()).at(&self.since(start))?;
        Ok(Written { tree, text: text.to_owned() })
    }
}

fn syntax_error(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Syntax, format!("syntax error: {message}"))
}
