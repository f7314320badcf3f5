//! A connection's transaction. Outside one, each statement is its own.

use std::time::{Duration, Instant};

use fuselane_store::{Catalog, Database, Transaction};
use fuselane_types::{Cancellation, Error, ErrorKind, Result};

/// How long a statement waits for another connection to finish writing.
const PATIENCE: Duration = Duration::from_secs(10);
const CANCEL_INTERVAL: Duration = Duration::from_millis(20);

pub struct Transactions {
    store: Database,
    state: State,
}

enum State {
    Outside,
    /// The first statement that reads fixes the snapshot.
    Reading {
        snapshot: Option<Catalog>,
        read_only: bool,
    },
    Writing(Transaction),
}

/// One statement's changes, which are lost unless they are kept.
pub struct Change {
    pub catalog: Catalog,
    /// The right to write, if this statement had to take it.
    begun: Option<Transaction>,
}

/// What an open transaction had written, if anything.
pub struct Savepoint(Option<Catalog>);

fn refusal(message: &str) -> Error {
    Error::new(ErrorKind::Transaction, message)
}

impl Transactions {
    pub fn new(store: Database) -> Self {
        Self { store, state: State::Outside }
    }

    pub fn snapshot(&self) -> Catalog {
        match &self.state {
            State::Writing(transaction) => transaction.catalog().clone(),
            State::Reading { snapshot: Some(snapshot), .. } => snapshot.clone(),
            _ => self.store.snapshot(),
        }
    }

    /// Makes the rest of an open transaction see what a statement has just read.
    pub fn hold(&mut self, read: Catalog) {
        if let State::Reading { snapshot, .. } = &mut self.state {
            snapshot.get_or_insert(read);
        }
    }

    pub fn is_open(&self) -> bool {
        !matches!(self.state, State::Outside)
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint(matches!(self.state, State::Writing(_)).then(|| self.snapshot()))
    }

    pub fn return_to(&mut self, savepoint: Savepoint) {
        let State::Writing(transaction) = &mut self.state else { return };
        match savepoint.0 {
            Some(written) => *transaction.catalog_mut() = written,
            // No one else can have committed since this transaction took the right to write.
            None => {
                let snapshot = Some(self.store.snapshot());
                self.state = State::Reading { snapshot, read_only: false };
            }
        }
    }

    fn wait_to_write(&self, cancellation: &Cancellation) -> Result<Transaction> {
        let start = Instant::now();
        loop {
            match self.store.begin(CANCEL_INTERVAL) {
                Err(_) if start.elapsed() < PATIENCE => cancellation.check()?,
                outcome => return outcome,
            }
        }
    }

    pub fn change(&self, cancellation: &Cancellation) -> Result<Change> {
        let transaction = match &self.state {
            State::Writing(open) => {
                return Ok(Change { catalog: open.catalog().clone(), begun: None });
            }
            State::Reading { read_only: true, .. } => {
                return Err(refusal("a read-only transaction cannot change the database"));
            }
            _ => self.wait_to_write(cancellation)?,
        };
        if let State::Reading { snapshot: Some(read), .. } = &self.state {
            transaction.check_follows(read)?;
        }
        Ok(Change { catalog: transaction.catalog().clone(), begun: Some(transaction) })
    }

    pub fn keep(&mut self, Change { catalog, begun }: Change) -> Result<()> {
        match (begun, &mut self.state) {
            (Some(mut transaction), state) => {
                *transaction.catalog_mut() = catalog;
                if matches!(state, State::Outside) {
                    return transaction.commit();
                }
                transaction.check_writable()?;
                *state = State::Writing(transaction);
            }
            (None, State::Writing(transaction)) => {
                let before = std::mem::replace(transaction.catalog_mut(), catalog);
                transaction
                    .check_writable()
                    .inspect_err(|_| *transaction.catalog_mut() = before)?;
            }
            (None, _) => return Err(Error::internal("a change outlived its transaction")),
        }
        Ok(())
    }

    pub fn begin(&mut self, read_only: bool) -> Result<()> {
        if self.is_open() {
            return Err(refusal("cannot BEGIN: a transaction is already open"));
        }
        self.state = State::Reading { snapshot: None, read_only };
        Ok(())
    }

    pub fn commit(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.state, State::Outside) {
            State::Outside => Err(refusal("cannot COMMIT: no transaction is open")),
            State::Reading { .. } => Ok(()),
            State::Writing(transaction) => transaction.commit(),
        }
    }

    pub fn rollback(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.state, State::Outside) {
            State::Outside => Err(refusal("cannot ROLLBACK: no transaction is open")),
            _ => Ok(()),
        }
    }
}
