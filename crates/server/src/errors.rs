//! Errors as the protocol reports them.

use std::io;

use fuselane_types::{Error, ErrorKind};
use pgwire::error::PgWireError;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Failure {
    pub code: &'static str,
    pub message: String,
    /// A line and a column of the SQL.
    pub place: Option<(u32, u32)>,
    /// Whether the connection ends.
    pub is_fatal: bool,
}

pub const PROTOCOL_VIOLATION: &str = "08P01";

/// Within a kind of error, the words of a message that give it a more exact SQLSTATE.
const CODES: &[(ErrorKind, &[&str], &str)] = {
    use ErrorKind::*;
    &[
        (Binding, &["permission denied"], "42501"),
        (Binding, &["schema", "does not exist"], "3F000"),
        (Binding, &["column", "does not exist"], "42703"),
        (Binding, &["unknown function"], "42883"),
        (Binding, &["unknown setting"], "42704"),
        (Binding, &["function", "does not exist"], "42883"),
        (Binding, &["table", "does not exist"], "42P01"),
        (Binding, &["view", "does not exist"], "42P01"),
        (Binding, &["does not exist"], "42704"),
        (Binding, &["schema", "already exists"], "42P06"),
        (Binding, &["already exists"], "42P07"),
        (Binding, &["ambiguous"], "42702"),
        (Binding, &[], "42000"),
        (Syntax, &[], "42601"),
        (Unsupported, &[], "0A000"),
        (Data, &["division by zero"], "22012"),
        (Data, &["overflow"], "22003"),
        (Data, &["more than one row"], "21000"),
        (Data, &["cannot"], "22P02"),
        (Data, &[], "22000"),
        (Constraint, &["foreign key"], "23503"),
        (Constraint, &["duplicate"], "23505"),
        (Constraint, &["check"], "23514"),
        (Constraint, &["null"], "23502"),
        (Constraint, &[], "23000"),
        (Transaction, &["read-only"], "25006"),
        (Transaction, &["savepoint"], "3B001"),
        (Transaction, &["another"], "40001"),
        (Transaction, &[], "25000"),
        (Io, &["permission denied"], "42501"),
        (Io, &[], "58030"),
        (Limit, &["memory"], "53200"),
        (Limit, &[], "54000"),
        (Cancelled, &[], "57014"),
    ]
};

impl Failure {
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), place: None, is_fatal: false }
    }

    pub fn fatal(code: &'static str, message: impl Into<String>) -> Self {
        Self { is_fatal: true, ..Self::new(code, message) }
    }

    /// The fields of an error or a notice about `sql`.
    pub fn fields(&self, severity: &str, sql: &str) -> Vec<(u8, String)> {
        let position = self.place.map(|(line, column)| {
            let before = sql.split_inclusive('\n').take(line as usize - 1);
            before.map(|line| line.chars().count()).sum::<usize>() + column as usize
        });
        let message = self.message.replace('\0', "\\0");
        let fields = [
            (b'S', severity.into()),
            (b'V', severity.into()),
            (b'C', self.code.into()),
            (b'M', message),
        ];
        fields.into_iter().chain(position.map(|position| (b'P', position.to_string()))).collect()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        // What is in quotes is the user's, and may be any word.
        let own_words: String =
            error.message().split(['"', '\'']).step_by(2).collect::<String>().to_lowercase();
        let fits = |(kind, words, _): &&(ErrorKind, &[&str], &str)| {
            *kind == error.kind() && words.iter().all(|word| own_words.contains(word))
        };
        let code = CODES.iter().find(fits).map_or("XX000", |(.., code)| code);
        Self {
            place: error.span().map(|span| (span.line.max(1), span.column)),
            ..Self::new(code, error.message())
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => {
                Self::fatal("57P05", "the connection is closed, because the client stalled")
            }
            _ => Self::fatal("08006", error.to_string()),
        }
    }
}

impl From<PgWireError> for Failure {
    fn from(error: PgWireError) -> Self {
        Self::fatal(PROTOCOL_VIOLATION, error.to_string())
    }
}
