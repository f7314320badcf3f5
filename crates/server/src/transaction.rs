//! Gives transactions the behaviour that PostgreSQL's clients count on.
//!
//! - After an error, a transaction takes nothing but a rollback.
//! - The changes between two moments when the server is ready are one transaction, even without `BEGIN`.
//! - `BEGIN` inside a transaction, and `COMMIT` outside one, only warn.
//! - Each statement sees what was committed before it, unless the transaction is `REPEATABLE READ` or
//!   `SERIALIZABLE`.

use fuselane_sql::{ParsedStatement, Verb};
use pgwire::messages::response::TransactionStatus;

use crate::errors::{Failure, Result};
use crate::session::Session;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Outside,
    /// Begun by the server, which commits it when it is next ready.
    Implicit,
    Open,
    Failed,
}

impl State {
    pub fn status(self) -> TransactionStatus {
        match self {
            Self::Outside | Self::Implicit => TransactionStatus::Idle,
            Self::Open => TransactionStatus::Transaction,
            Self::Failed => TransactionStatus::Error,
        }
    }
}

impl Session<'_> {
    pub fn check_usable(&self, statement: &ParsedStatement) -> Result<()> {
        let ends_failure =
            matches!(statement.verb(), Verb::Commit | Verb::Rollback | Verb::RollbackToSavepoint);
        if self.transaction == State::Failed && !ends_failure {
            let message =
                "current transaction is aborted, commands ignored until end of transaction block";
            return Err(Failure::new("25P02", message));
        }
        Ok(())
    }

    /// Prepares for a statement. Gives its tag if that leaves nothing for the engine to do.
    pub fn before_statement(
        &mut self,
        statement: &ParsedStatement,
    ) -> Result<Option<&'static str>> {
        self.check_usable(statement)?;
        match (statement.verb(), self.transaction) {
            (Verb::Begin, State::Open | State::Implicit) => {
                if std::mem::replace(&mut self.transaction, State::Open) == State::Open {
                    self.socket.warn("25001", "there is already a transaction in progress")?;
                }
                return Ok(Some("BEGIN"));
            }
            (verb @ (Verb::Commit | Verb::Rollback), State::Outside) => {
                self.socket.warn("25P01", "there is no transaction in progress")?;
                return Ok(Some(if verb == Verb::Commit { "COMMIT" } else { "ROLLBACK" }));
            }
            (Verb::Commit, State::Failed) => {
                return self.end_transaction("ROLLBACK").map(|()| Some("ROLLBACK"));
            }
            (Verb::Change | Verb::Definition, State::Outside) => {
                self.engine.run("BEGIN")?;
                self.transaction = State::Implicit;
            }
            _ => self.engine.see_latest_commits(),
        }
        Ok(None)
    }

    /// Follows the engine after a statement, which may have begun or ended a transaction.
    pub fn after_statement(&mut self, statement: &ParsedStatement) {
        self.transaction = match (self.engine.connection().in_transaction(), statement.verb()) {
            (false, Verb::Commit | Verb::Rollback) => {
                self.portals.clear();
                State::Outside
            }
            (true, Verb::Begin | Verb::RollbackToSavepoint) => State::Open,
            _ => self.transaction,
        };
    }

    pub fn after_failure(&mut self) -> Result<()> {
        match self.transaction {
            State::Implicit => return self.end_transaction("ROLLBACK"),
            State::Open => self.transaction = State::Failed,
            State::Outside | State::Failed => {}
        }
        Ok(())
    }

    /// Commits what was changed without `BEGIN`.
    pub fn end_implicit_transaction(&mut self) -> Result<()> {
        match self.transaction {
            State::Implicit => return self.end_transaction("COMMIT"),
            State::Outside => self.portals.clear(),
            State::Open | State::Failed => {}
        }
        Ok(())
    }

    fn end_transaction(&mut self, sql: &str) -> Result<()> {
        self.transaction = State::Outside;
        self.portals.clear();
        if self.engine.connection().in_transaction() { Ok(self.engine.run(sql)?) } else { Ok(()) }
    }
}
