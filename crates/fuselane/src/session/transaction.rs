//! A connection's transaction in one database. Outside one, each statement is its own.

use std::time::{Duration, Instant};

use fuselane_store::{Catalog, Database, Transaction};
use fuselane_types::{Cancellation, Error, ErrorKind, Result};

/// How long a statement waits for another connection to finish writing.
const PATIENCE: Duration = Duration::from_secs(10);
const CANCEL_INTERVAL: Duration = Duration::from_millis(20);

pub struct Transactions {
    store: Database,
    state: State,
    /// What the open transaction had written at each, if anything.
    savepoints: Vec<Option<Catalog>>,
    /// A sequence has moved since the last commit.
    has_drawn: bool,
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

/// Makes the next commit write the catalog, which has the positions of all sequences.
fn touch(catalog: &mut Catalog) -> Result<()> {
    let sequence = catalog.objects().find(|object| object.as_sequence().is_some()).cloned();
    sequence.map_or(Ok(()), |own| catalog.replace_object(&own.name, (*own).clone()))
}

fn refusal(message: &str) -> Error {
    Error::new(ErrorKind::Transaction, message)
}

impl Transactions {
    pub fn new(store: Database) -> Self {
        Self { store, state: State::Outside, savepoints: Vec::new(), has_drawn: false }
    }

    pub fn store(&self) -> &Database {
        &self.store
    }

    pub fn is_file(&self) -> bool {
        self.store.path().is_some()
    }

    pub fn snapshot(&self) -> Catalog {
        match &self.state {
            State::Writing(transaction) => transaction.catalog().clone(),
            State::Reading { snapshot: Some(snapshot), .. } => snapshot.clone(),
            _ => self.store.snapshot(),
        }
    }

    /// Undoes `hold`.
    pub fn forget_snapshot(&mut self) {
        if let State::Reading { snapshot, .. } = &mut self.state {
            *snapshot = None;
        }
    }

    /// Makes the rest of an open transaction see what a statement has just read.
    pub fn hold(&mut self, read: Catalog) {
        if let State::Reading { snapshot, .. } = &mut self.state {
            snapshot.get_or_insert(read);
        }
    }

    pub fn has_written(&self) -> bool {
        matches!(self.state, State::Writing(_))
    }

    pub fn set_savepoint(&mut self) {
        self.savepoints.push(self.has_written().then(|| self.snapshot()));
    }

    /// Keeps only so many savepoints.
    pub fn release(&mut self, depth: usize) {
        self.savepoints.truncate(depth);
    }

    pub fn return_to(&mut self, depth: usize) {
        self.release(depth + 1);
        let State::Writing(transaction) = &mut self.state else { return };
        match self.savepoints[depth].clone() {
            Some(written) => *transaction.catalog_mut() = written,
            // No one else can have committed since this transaction took the right to write.
            None => {
                let snapshot = Some(self.store.snapshot());
                self.state = State::Reading { snapshot, read_only: false };
            }
        }
    }

    pub fn wait_to_write(&self, cancellation: &Cancellation) -> Result<Transaction> {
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
                    return self.finish(transaction);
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

    pub fn note_draw(&mut self) {
        self.has_drawn |= self.is_file();
    }

    /// Outside a transaction, saves the positions of sequences if no commit has, and if `is_wanted`.
    pub fn settle(&mut self, is_wanted: bool, cancellation: &Cancellation) -> Result<()> {
        let saved = match self.has_drawn && is_wanted {
            true => self.wait_to_write(cancellation).and_then(|own| self.finish(own)),
            false => Ok(()),
        };
        self.has_drawn = false;
        saved
    }

    fn finish(&mut self, mut transaction: Transaction) -> Result<()> {
        if std::mem::take(&mut self.has_drawn) {
            touch(transaction.catalog_mut())?;
        }
        transaction.commit()
    }

    pub fn begin(&mut self, read_only: bool) {
        self.state = State::Reading { snapshot: None, read_only };
    }

    pub fn commit(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.state, State::Outside) {
            State::Writing(transaction) => self.finish(transaction),
            _ => Ok(()),
        }
    }

    pub fn rollback(&mut self) {
        (self.state, self.savepoints) = (State::Outside, Vec::new());
    }
}
