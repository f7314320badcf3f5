//! The rows that follow `COPY … FROM stdin;` in a script, up to a line that is `\.`.

use std::ops::Range;

use super::lexer::{Kind, Lexer};

/// Whether the first statement of `text` is a `COPY … FROM stdin`.
pub fn reads_stdin(text: &str) -> bool {
    let tokens = Lexer::new(text).take_while(|(kind, _)| *kind != Kind::Semicolon);
    let mut words = tokens.map(|(_, range)| &text[range]);
    let is = |word: Option<&str>, wanted| word.is_some_and(|it| it.eq_ignore_ascii_case(wanted));
    is(words.next(), "COPY")
        && words.find(|word| is(Some(word), "FROM") || is(Some(word), "SELECT")).is_some()
        && is(words.next(), "STDIN")
}

/// Whether a line, with or without its end, closes the rows.
pub fn ends_rows(line: &str) -> bool {
    line.trim_end_matches(['\n', '\r']) == "\\."
}

/// What follows the `;` of such a statement.
pub enum Following {
    /// No rows: the text ends, or goes on in the same line.
    Nothing,
    /// The rows, and where the text goes on.
    Rows(Range<usize>, usize),
    Unclosed,
}

pub fn rows_after(text: &str, end: usize) -> Following {
    let Some((same_line, rest)) = text[end..].split_once('\n') else { return Following::Nothing };
    if Lexer::new(same_line).next().is_some() || rest.trim().is_empty() {
        return Following::Nothing;
    }
    let (start, mut at) = (text.len() - rest.len(), text.len() - rest.len());
    for line in rest.split_inclusive('\n') {
        if ends_rows(line) {
            return Following::Rows(start..at, at + line.len());
        }
        at += line.len();
    }
    Following::Unclosed
}
