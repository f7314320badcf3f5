//! Snapshots for any number of readers, and one writer at a time.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use fuselane_types::{Error, ErrorKind, Result};

use crate::Catalog;
use crate::memory::lock;

#[derive(Default)]
struct Shared {
    committed: Mutex<Catalog>,
    has_writer: Mutex<bool>,
    writer_left: Condvar,
}

/// A handle to a database. Clones share it.
#[derive(Clone)]
pub struct Database {
    shared: Arc<Shared>,
}

impl Database {
    pub fn in_memory() -> Self {
        Self { shared: Arc::default() }
    }

    /// What was last committed. It never changes, and never waits for a writer.
    pub fn snapshot(&self) -> Catalog {
        lock(&self.shared.committed).clone()
    }

    /// Starts the one write transaction, waiting up to `patience` for another to end.
    pub fn begin(&self, patience: Duration) -> Result<Transaction> {
        let shared = &self.shared;
        let waited =
            shared.writer_left.wait_timeout_while(lock(&shared.has_writer), patience, |w| *w);
        let (mut has_writer, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *has_writer, true) {
            let message = "another connection is writing to this database; \
                           try again when its transaction has ended";
            return Err(Error::new(ErrorKind::Transaction, message));
        }
        Ok(Transaction { shared: Arc::clone(shared), catalog: self.snapshot() })
    }

    /// Like `begin`, for a transaction that has been reading `snapshot` and now wants to write.
    /// It fails if anything was committed in between.
    pub fn begin_from(&self, snapshot: &Catalog, patience: Duration) -> Result<Transaction> {
        let transaction = self.begin(patience)?;
        if !transaction.catalog.is_same(snapshot) {
            let message = "another connection changed the database after this transaction began; \
                           roll back and try again";
            return Err(Error::new(ErrorKind::Transaction, message));
        }
        Ok(transaction)
    }
}

/// The right to write, and the changes so far. Dropping it rolls back.
///
/// A clone of the catalog is a savepoint: assign it back to undo what followed.
pub struct Transaction {
    shared: Arc<Shared>,
    catalog: Catalog,
}

impl Transaction {
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn catalog_mut(&mut self) -> &mut Catalog {
        &mut self.catalog
    }

    /// Makes the changes durable, then visible. After an error they are rolled back.
    pub fn commit(self) -> Result<()> {
        let _old = std::mem::replace(&mut *lock(&self.shared.committed), self.catalog.clone());
        Ok(())
    }

    pub fn rollback(self) {}
}

impl Drop for Transaction {
    fn drop(&mut self) {
        *lock(&self.shared.has_writer) = false;
        self.shared.writer_left.notify_one();
    }
}
