//! What kind of statement a tree is, for a server that must know before it runs.

use super::ParsedStatement;
use super::tree::{ChangeKind, Command, ExprKind, Literal};
use crate::Statement;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Query,
    /// Of a table's rows.
    Change,
    Definition,
    Begin,
    Commit,
    Rollback,
    RollbackToSavepoint,
    DeallocateAll,
    Other,
}

const OBJECTS: [&str; 10] = [
    "TABLE", "VIEW", "INDEX", "SCHEMA", "SEQUENCE", "TYPE", "DOMAIN", "MACRO", "FUNCTION",
    "DATABASE",
];
/// `CREATE OR REPLACE GLOBAL TEMPORARY TABLE` has the most.
const MAX_WORDS_OF_A_NAME: usize = 6;

/// What a statement's first words, in capitals, call it, such as `CREATE TABLE`.
pub fn name_of<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let mut words = words.take(MAX_WORDS_OF_A_NAME);
    match words.next().unwrap_or("") {
        first @ ("CREATE" | "ALTER" | "DROP") => words
            .find(|word| OBJECTS.contains(word))
            .map_or(first.into(), |object| format!("{first} {object}")),
        "TRUNCATE" => "TRUNCATE TABLE".into(),
        first => first.into(),
    }
}

impl ParsedStatement {
    pub fn verb(&self) -> Verb {
        match &self.0.command {
            Command::Query(_) => Verb::Query,
            Command::Change(..) | Command::CopyFrom { .. } => Verb::Change,
            Command::Define(_) | Command::Temporary(_) => Verb::Definition,
            Command::Ready(Statement::Begin { .. }) => Verb::Begin,
            Command::Ready(Statement::Commit) => Verb::Commit,
            Command::Ready(Statement::Rollback) => Verb::Rollback,
            Command::Ready(Statement::RollbackTo(_)) => Verb::RollbackToSavepoint,
            Command::Ready(Statement::Deallocate { name: None }) => Verb::DeallocateAll,
            _ => Verb::Other,
        }
    }

    /// What PostgreSQL calls it.
    pub fn tag(&self) -> &str {
        match (&self.0.command, self.verb()) {
            (Command::Change(_, change), _) => match change.kind {
                ChangeKind::Insert(_) => "INSERT",
                ChangeKind::Update(..) => "UPDATE",
                ChangeKind::Delete(_) => "DELETE",
                ChangeKind::Merge(_) => "MERGE",
            },
            (_, Verb::Begin) => "BEGIN",
            (_, Verb::Commit) => "COMMIT",
            (_, Verb::Rollback) => "ROLLBACK",
            (_, Verb::DeallocateAll) => "DEALLOCATE ALL",
            _ => &self.0.name,
        }
    }

    /// False where binding it is sure to show no columns.
    pub fn may_give_rows(&self) -> bool {
        match &self.0.command {
            Command::Change(_, change) => change.returning.is_some(),
            Command::CopyFrom { .. } | Command::CopyTo { .. } | Command::Set { .. } => false,
            _ => matches!(self.verb(), Verb::Query | Verb::Other),
        }
    }

    pub fn deallocated(&self) -> Option<&str> {
        let Command::Ready(Statement::Deallocate { name }) = &self.0.command else { return None };
        name.as_deref()
    }

    /// Whether it names the isolation level `REPEATABLE READ` or `SERIALIZABLE`.
    pub fn asks_for_one_snapshot(&self) -> bool {
        self.0.names_strict_isolation
    }

    /// Whether it is a `COPY` in PostgreSQL's binary format.
    pub fn copies_binary(&self) -> bool {
        let (Command::CopyFrom { file, .. } | Command::CopyTo { file, .. }) = &self.0.command
        else {
            return false;
        };
        file.options.iter().any(|(name, value)| match &value.kind {
            ExprKind::Literal(Literal::String(format)) if name == "format" => {
                format.eq_ignore_ascii_case("binary")
            }
            _ => name == "binary",
        })
    }
}
