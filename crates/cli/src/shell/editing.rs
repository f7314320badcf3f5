//! Completion and highlighting of the line being typed.

use std::borrow::Cow;
use std::collections::BTreeSet;

use fuselane::Connection;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use super::names::candidates;
use crate::commands::COMMANDS;

pub const KEYWORDS: &str = "ALL ALTER ANALYZE AND ANY AS ASC ASOF BEGIN BETWEEN BY CASE CAST CHECK \
    COLLATE COLUMN COMMIT COPY CREATE CROSS CUBE DEFAULT DELETE DESC DESCRIBE DISTINCT DROP ELSE \
    END EXCEPT EXCLUDE EXECUTE EXISTS EXPLAIN FALSE FETCH FILTER FROM FULL GROUP GROUPING HAVING \
    ILIKE IN INNER INSERT INTERSECT INTERVAL INTO IS JOIN KEY LATERAL LEFT LIKE LIMIT NATURAL NOT \
    NULL NULLS OFFSET ON OR ORDER OUTER OVER PARTITION PIVOT PREPARE PRIMARY QUALIFY RECURSIVE \
    REPLACE RESET RIGHT ROLLBACK ROLLUP ROWS SELECT SET SHOW TABLE TABLES THEN TO TRUE TRUNCATE \
    UNION UNIQUE UPDATE USING VALUES VIEW WHEN WHERE WINDOW WITH";

pub struct SqlHelper {
    connection: Connection,
    files: FilenameCompleter,
    /// The statement's lines above the one being typed.
    pub earlier: String,
}

impl SqlHelper {
    pub fn new(connection: Connection) -> Self {
        Self { connection, files: FilenameCompleter::new(), earlier: String::new() }
    }

    /// Keywords follow the case of what was typed.
    fn words(&self, before: &str, prefix: &str, after: &str) -> BTreeSet<String> {
        let before = match before.split_whitespace().next() {
            Some(r"\d" | ".describe" | ".schema") => "DESCRIBE ".to_owned(),
            _ => self.earlier.clone() + before,
        };
        let (upper, prefix) = (prefix.starts_with(char::is_uppercase), prefix.to_lowercase());
        (candidates(&self.connection, &before, after, upper).into_iter())
            .filter(|word| word.to_lowercase().starts_with(&prefix))
            .map(|word| match word.trim_end_matches('(').chars().all(is_word) {
                true => word,
                false => format!("\"{}\"", word.replace('"', "\"\"")),
            })
            .collect()
    }
}

pub fn is_keyword(word: &str) -> bool {
    KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word))
}

pub fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl Completer for SqlHelper {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let typed = &line[..cursor];
        let pair = |word: String| Pair { display: word.clone(), replacement: word };
        if typed.starts_with('.') && !typed.contains(' ') {
            let names = COMMANDS.iter().map(|c| c.0).filter(|name| name.starts_with(typed));
            return Ok((0, names.map(|name| pair(name.into())).collect()));
        }
        let in_string = typed.matches('\'').count() % 2 == 1;
        if in_string || typed.starts_with(".read ") || typed.starts_with(".output ") {
            return self.files.complete_path(line, cursor);
        }
        let start = typed.trim_end_matches(is_word).len();
        let words = self.words(
            &typed[..start],
            &typed[start..],
            line[cursor..].trim_start_matches(is_word),
        );
        Ok((start, words.into_iter().map(pair).collect()))
    }
}

impl Highlighter for SqlHelper {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        let mut colored = String::new();
        let mut rest = line;
        while !rest.is_empty() {
            let (length, color) = first_token(rest);
            let (token, after) = rest.split_at(length);
            match color {
                Some(color) => colored.extend(["\x1b[", color, "m", token, "\x1b[0m"]),
                None => colored.push_str(token),
            }
            rest = after;
        }
        colored.into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}

/// The length of the first token, and its colour code.
pub fn first_token(text: &str) -> (usize, Option<&'static str>) {
    let through = |end: char| text[1..].find(end).map_or(text.len(), |position| position + 2);
    let word = &text[..text.find(|c| !is_word(c)).unwrap_or(text.len())];
    match text.chars().next().unwrap_or_default() {
        '\'' => (through('\''), Some("32")),
        '"' => (through('"'), None),
        '-' if text.starts_with("--") => (through('\n'), Some("2")),
        '0'..='9' => (word.len(), Some("35")),
        other if word.is_empty() => (other.len_utf8(), None),
        _ => (word.len(), is_keyword(word).then_some("1;34")),
    }
}

impl Hinter for SqlHelper {
    type Hint = String;
}

impl Validator for SqlHelper {}

impl Helper for SqlHelper {}
