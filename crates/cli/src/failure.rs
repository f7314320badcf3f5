//! Why the command stops early.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

pub type Outcome<T = ()> = Result<T, Failure>;

pub enum Failure {
    /// The user quit, or the reader of the output left. Neither is an error.
    Stop,
    Error(String),
}

impl Failure {
    pub fn error(message: impl ToString) -> Self {
        Self::Error(message.to_string())
    }

    pub fn file(action: &str, path: &Path, error: impl std::fmt::Display) -> Self {
        Self::Error(format!("cannot {action} {}: {error}", path.display()))
    }
}

impl From<fuselane::Error> for Failure {
    fn from(error: fuselane::Error) -> Self {
        Self::error(error)
    }
}

/// For errors in writing the output. Others are given their file with [`Failure::file`].
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::Stop,
            _ => Self::Error(format!("cannot write the output: {error}")),
        }
    }
}

pub fn wants_color(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|value| value != "dumb")
}

pub fn report(message: &str) {
    let label = if wants_color(&io::stderr()) { "\x1b[1;31merror:\x1b[0m" } else { "error:" };
    note(&format!("{label} {message}"));
}

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn note(message: &str) {
    let _ = writeln!(io::stderr(), "{message}");
}
