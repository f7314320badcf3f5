//! Work on tokens before parsing: limits, parameters, and syntax that `sqlparser` lacks.

use fuselane_plan::FrameExclusion;
use fuselane_types::{Error, ErrorKind, Result};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan, Tokenizer};

use super::dialect::Fuselane;
use super::reader::Source;
use super::span::Located;
use crate::limits;

const MAX_PARAMETERS: usize = 1_000_000;

const EXCLUSIONS: [(&str, FrameExclusion); 4] = [
    ("EXCLUDE CURRENT ROW", FrameExclusion::CurrentRow),
    ("EXCLUDE GROUP", FrameExclusion::Group),
    ("EXCLUDE TIES", FrameExclusion::Ties),
    ("EXCLUDE NO OTHERS", FrameExclusion::NoOthers),
];

/// The tokens, without white space and comments.
pub fn tokenize(sql: &str) -> Result<Vec<TokenWithSpan>> {
    let mut tokens = Tokenizer::new(&Fuselane, sql).tokenize_with_location().map_err(|error| {
        let message = format!("syntax error: {}", super::reader::uncapitalized(&error.message));
        Error::new(ErrorKind::Syntax, message).at(Span::new(error.location, error.location).place())
    })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    Ok(tokens)
}

/// Whether the token is this unquoted word, given in capitals.
pub fn is_word(token: &TokenWithSpan, wanted: &str) -> bool {
    matches!(&token.token, Token::Word(word)
        if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted))
}

fn keyword(token: &TokenWithSpan) -> Keyword {
    match &token.token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

fn starts_window_clause(token: &TokenWithSpan) -> bool {
    use Keyword::*;
    matches!(keyword(token), PARTITION | ORDER | ROWS | RANGE | GROUPS)
}

/// What is open between a pair of brackets.
#[derive(Default)]
struct Level {
    /// Operators since the last comma.
    operators: usize,
    set_operations: usize,
    /// The depth of the deepest finished part.
    inner: usize,
    deepest: usize,
    /// `CASE`s without their `END`, and `JOIN`s without their condition.
    cases: usize,
    joins: usize,
    /// The binder clones a window's syntax, which takes far more stack than dropping it.
    is_window: bool,
}

impl Level {
    fn depth(&self) -> usize {
        self.set_operations + self.deepest.max(self.operators + self.inner)
    }
}

/// Checks the limits on nesting, and gives a bound on the depth of the tree to come.
pub fn measure_depth(tokens: &[TokenWithSpan]) -> Result<usize> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    let mut nesting = 0;
    let mut unconditional_join = false;
    for (position, token) in tokens.iter().enumerate() {
        match &token.token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                level.operators += usize::from(token.token == Token::LBracket);
                outer.push(std::mem::take(&mut level));
                level.is_window = tokens[position + 1..].iter().take(2).any(starts_window_clause);
                nesting += 1;
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                if let Some(mut enclosing) = outer.pop() {
                    nesting -= 1 + level.cases + level.joins;
                    enclosing.inner = enclosing.inner.max(level.depth() + 4);
                    level = enclosing;
                }
            }
            Token::Comma => {
                level.deepest = level.deepest.max(level.operators + level.inner);
                (level.operators, level.inner) = (0, 0);
            }
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Period => {}
            Token::Word(word) => match word.keyword {
                Keyword::NoKeyword | Keyword::SELECT | Keyword::ALL | Keyword::FROM => {}
                Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT | Keyword::MINUS => {
                    level.set_operations += 1;
                }
                Keyword::CASE => (level.cases, nesting) = (level.cases + 1, nesting + 1),
                Keyword::END if level.cases > 0 => {
                    (level.cases, nesting) = (level.cases - 1, nesting - 1);
                    level.operators += 1;
                }
                Keyword::CROSS | Keyword::NATURAL => unconditional_join = true,
                Keyword::JOIN if unconditional_join => unconditional_join = false,
                Keyword::JOIN => (level.joins, nesting) = (level.joins + 1, nesting + 1),
                Keyword::ON | Keyword::USING if level.joins > 0 => {
                    (level.joins, nesting) = (level.joins - 1, nesting - 1);
                }
                _ => level.operators += 1,
            },
            _ => level.operators += 1,
        }
        if nesting > limits::NESTING {
            return Err(limits::too_deep().at(token.span.place()));
        }
        if level.is_window && level.depth() > limits::EXPRESSION_DEPTH {
            let error =
                limits::exceeded("too many operators in a window", limits::EXPRESSION_DEPTH);
            return Err(error.at(token.span.place()));
        }
        if level.depth() + outer.len() > limits::CHAIN {
            let error = limits::exceeded("too many operators in one chain", limits::CHAIN);
            return Err(error.at(token.span.place()));
        }
    }
    Ok(outer.iter().map(Level::depth).sum::<usize>() + level.depth())
}

/// Turns each `?` into `$n`, and counts the parameters.
pub fn number_parameters(tokens: &mut [TokenWithSpan]) -> Result<usize> {
    let (mut anonymous, mut highest) = (0, 0);
    for token in tokens {
        let Token::Placeholder(name) = &mut token.token else { continue };
        let refuse =
            |message: String| Error::new(ErrorKind::Syntax, message).at(token.span.place());
        if name == "?" {
            anonymous += 1;
            *name = format!("${anonymous}");
        } else {
            match name[1..].parse() {
                Ok(number @ 1..=MAX_PARAMETERS) => highest = highest.max(number),
                _ => {
                    return Err(refuse(format!(
                        "parameter {name} is not supported: use ? or $1 to ${MAX_PARAMETERS}"
                    )));
                }
            }
        }
        if anonymous > 0 && highest > 0 {
            return Err(refuse("a statement cannot mix ? with numbered parameters".into()));
        }
    }
    Ok(anonymous.max(highest))
}

/// Respells what `sqlparser` cannot read as something that it can.
///
/// - `ASOF … JOIN` becomes ClickHouse's `GLOBAL … JOIN`, whose flag the binder reads as ASOF.
/// - A frame's `EXCLUDE` moves into the name of the window that the frame builds on.
/// - `ISNULL` becomes `IS NULL`, and `**` becomes `^`.
/// - `GLOBAL` that starts no join is an ordinary name.
pub fn respell(tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut out: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut open_brackets = Vec::new();
    let mut rest = tokens.into_iter();
    while let Some(mut token) = rest.next() {
        let ahead = rest.as_slice();
        let next = ahead.first();
        let span = token.span;
        let starts_join = || {
            use Keyword::*;
            next.is_some_and(|next| matches!(keyword(next), JOIN | LEFT | RIGHT | FULL | INNER))
        };
        match &token.token {
            Token::LParen => open_brackets.push(out.len()),
            Token::RParen => drop(open_brackets.pop()),
            Token::Mul
                if next.is_some_and(|n| n.token == Token::Mul && n.span.start == span.end) =>
            {
                rest.next();
                token.token = Token::Caret;
            }
            Token::Word(word) if word.quote_style.is_none() => match word.keyword {
                Keyword::ASOF if starts_join() => token.token = Token::make_keyword("GLOBAL"),
                Keyword::GLOBAL if !starts_join() => token.token = plain_word(&word.value),
                Keyword::BETWEEN if next.is_some_and(|next| is_word(next, "SYMMETRIC")) => {
                    return span.refuse("BETWEEN SYMMETRIC");
                }
                Keyword::EXCLUDE => {
                    let length = (open_brackets.last())
                        .and_then(|&open| move_exclusion(&mut out, open + 1, span, ahead));
                    if let Some(length) = length {
                        rest.nth(length - 1);
                        continue;
                    }
                }
                _ if (is_word(&token, "GLOBAL") || is_word(&token, "POSITIONAL"))
                    && starts_join() =>
                {
                    let message = format!("{} JOIN is not supported", word.value.to_uppercase());
                    return Err(Error::unsupported(message).at(span.place()));
                }
                _ if is_word(&token, "ISNULL") && follows_operand(&out, next) => {
                    out.push(TokenWithSpan::new(Token::make_keyword("IS"), span));
                    token.token = Token::make_keyword("NULL");
                }
                _ => {}
            },
            _ => {}
        }
        out.push(token);
    }
    Ok(out)
}

fn follows_operand(before: &[TokenWithSpan], next: Option<&TokenWithSpan>) -> bool {
    use Keyword::*;
    let ends_operand = |token: &TokenWithSpan| match &token.token {
        Token::Word(word) => !matches!(word.keyword, AS | SELECT | WHERE | BY | AND | OR | NOT),
        Token::RParen
        | Token::Number(..)
        | Token::SingleQuotedString(_)
        | Token::Placeholder(_) => true,
        _ => false,
    };
    before.last().is_some_and(ends_operand) && next.is_none_or(|next| next.token != Token::LParen)
}

pub fn plain_word(value: &str) -> Token {
    let (value, keyword) = (value.to_owned(), Keyword::NoKeyword);
    Token::Word(sqlparser::tokenizer::Word { value, quote_style: None, keyword })
}

/// If `ahead` completes a frame exclusion, notes it at `start`, the first token of the window, and
/// says how many tokens of `ahead` it took.
fn move_exclusion(
    out: &mut Vec<TokenWithSpan>,
    start: usize,
    span: Span,
    ahead: &[TokenWithSpan],
) -> Option<usize> {
    use Keyword::*;
    if !matches!(keyword(out.last()?), PRECEDING | FOLLOWING | ROW) {
        return None;
    }
    let length = ahead.iter().take(3).position(|token| token.token == Token::RParen)?;
    let (phrase, _) = EXCLUSIONS.iter().find(|(phrase, _)| {
        let words = phrase.split(' ').skip(1);
        words.clone().count() == length
            && words.zip(ahead).all(|(word, token)| is_word(token, word))
    })?;
    match &out[start].token {
        Token::Word(base) if !starts_window_clause(&out[start]) => {
            out[start].token = plain_word(&format!("{} {phrase}", base.value));
        }
        _ => out.insert(start, TokenWithSpan::new(plain_word(phrase), span)),
    }
    Some(length)
}

/// Undoes [`respell`]: the name of the window to build on, which may be empty, and the exclusion.
pub fn split_window_name(name: &str) -> (&str, FrameExclusion) {
    EXCLUSIONS
        .iter()
        .find_map(|(phrase, exclusion)| Some((name.strip_suffix(phrase)?.trim_end(), *exclusion)))
        .unwrap_or((name, FrameExclusion::NoOthers))
}

/// Rewrites the text of a check so that the names at `places` read `new_name`.
pub fn rename_column(sql: &str, places: &[fuselane_types::Span], new_name: &str) -> Result<String> {
    let mut source = Source::new(sql);
    let (mut renamed, mut copied) = (String::new(), 0);
    for token in tokenize(sql)?.iter().filter(|token| places.contains(&token.span.place())) {
        renamed += &sql[copied..source.offset(token.span.start)];
        renamed += &format!("\"{}\"", new_name.replace('"', "\"\""));
        copied = source.offset(token.span.end);
    }
    Ok(renamed + &sql[copied..])
}
