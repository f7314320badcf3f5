//! The public error.

use std::fmt;

pub use fuselane_types::ErrorKind;
use unicode_width::UnicodeWidthStr;

/// How much of a long line is shown on each side of the place.
const CONTEXT_CHARACTERS: usize = 60;

/// A result whose error is Fuselane's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a statement failed. It changed nothing, and the connection goes on working.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) fuselane_types::Error);

impl Error {
    /// An error for a callback to return.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(fuselane_types::Error::new(kind, message))
    }

    /// What went wrong, for programs that react to it.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind()
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        self.0.message()
    }

    /// The line and column in the SQL, counting characters from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.span().map(|span| (span.line as usize, span.column as usize))
    }

    /// The message and, if the error has a place, that line of `sql` with carets under it.
    ///
    /// ```
    /// let sql = "SELECT 1 + nothing";
    /// let error = fuselane::Database::in_memory().connect().query(sql, &[]).unwrap_err();
    /// assert!(error.render(sql).ends_with("
    /// line 1: SELECT 1 + nothing
    ///                    ^^^^^^^"));
    /// ```
    pub fn render(&self, sql: &str) -> String {
        self.render_from_line(sql, 1)
    }

    /// As [`render`](Self::render), for SQL that starts on `first_line` of a longer script.
    pub fn render_from_line(&self, sql: &str, first_line: usize) -> String {
        let place = self.0.span().and_then(|span| {
            let index = (span.line as usize).checked_sub(1)?;
            Some((span, first_line.saturating_add(index), sql.split('\n').nth(index)?))
        });
        let place = place.filter(|(.., line)| !crate::may_hold_secret(line));
        let Some((span, number, line)) = place else { return self.message().to_owned() };
        let line: Vec<char> =
            line.trim_end().chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
        let start = (span.column as usize).saturating_sub(1).min(line.len());
        let end = (start + (span.length as usize).min(CONTEXT_CHARACTERS)).min(line.len());
        let from = start.saturating_sub(CONTEXT_CHARACTERS);
        let to = (end + CONTEXT_CHARACTERS).min(line.len());
        let [before, marked, after] =
            [from..start, start..end, end..to].map(|range| String::from_iter(&line[range]));
        let before = format!("line {number}: {}{before}", if from > 0 { "…" } else { "" });
        let ellipsis = if to < line.len() { "…" } else { "" };
        let (indent, carets) = (" ".repeat(before.width()), "^".repeat(marked.width().max(1)));
        format!("{}\n{before}{marked}{after}{ellipsis}\n{indent}{carets}", self.message())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Error {}
