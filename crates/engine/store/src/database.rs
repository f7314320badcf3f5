//! Snapshots for any number of readers, and one writer at a time.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use fuselane_resources::{Resources, blocking, lock};
use fuselane_types::process::PerProcess;
use fuselane_types::{CatalogName, Error, ErrorKind, Result};

use crate::change::Settling;
use crate::file::{DatabaseFile, FileId};
use crate::storage::{Failures, Storage, back_up, settle};
use crate::{Catalog, Overflow};

#[derive(Default)]
struct Shared {
    committed: Mutex<Catalog>,
    has_writer: Mutex<bool>,
    writer_left: Condvar,
    storage: Option<Storage>,
    resources: Resources,
}

impl Shared {
    fn publish(&self, catalog: Catalog) {
        let old = std::mem::replace(&mut *lock(&self.committed), catalog);
        // Freeing a large table takes a while, and readers need not wait for it.
        drop(old);
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let Some(storage) =
            self.storage.as_ref().filter(|it| it.file.writable && it.file.check_process().is_ok())
        else {
            return;
        };
        // Another handle must not open the file and commit meanwhile. If this fails, the gaps stay.
        let mut open_files = lock(OPEN_FILES.get_or_init(Mutex::default));
        let open = open_files.get_mut(&storage.file.id);
        if open.is_some_and(|open| std::ptr::eq(open.database.as_ptr(), self))
            && storage.is_worth_packing()
        {
            let _ = storage.pack(&self.committed);
        }
    }
}

/// A file that this process has open. Its snapshots can outlive its database.
struct OpenFile {
    file: Weak<DatabaseFile>,
    database: Weak<Shared>,
}

static OPEN_FILES: PerProcess<Mutex<BTreeMap<FileId, OpenFile>>> = PerProcess::new();

/// A handle to a database. Clones share it, and so do all opens of one file in one process.
///
/// A file stays locked until its handles, transactions and snapshots are all dropped.
#[derive(Clone)]
pub struct Database {
    shared: Arc<Shared>,
    read_only: bool,
}

impl Database {
    pub fn in_memory() -> Self {
        Self { shared: Arc::default(), read_only: false }
    }

    /// Opens a file for reading and writing, and creates it if it is missing. No other process
    /// can open it meanwhile.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::attach(DatabaseFile::open(path.as_ref(), true)?)
    }

    /// Opens a file that other processes may be reading too.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        Self::attach(DatabaseFile::open(path.as_ref(), false)?)
    }

    pub(crate) fn attach(mut opened: DatabaseFile) -> Result<Self> {
        let read_only = !opened.writable;
        let mut open_files = lock(OPEN_FILES.get_or_init(Mutex::default));
        open_files.retain(|_, open| open.file.strong_count() > 0);
        let known = open_files
            .get(&opened.id)
            .and_then(|open| Some((open.file.upgrade()?, open.database.upgrade())));
        let file = match known {
            Some((file, shared)) if !file.writable && !read_only => {
                drop((open_files, shared));
                let reason = "this process has it open read-only; close that first";
                let error = file.error("write", reason);
                return Err(Error::new(ErrorKind::Transaction, error.message()));
            }
            Some((_, Some(shared))) => return Ok(Self { shared, read_only }),
            Some((file, None)) => file,
            None => {
                opened.lock()?;
                Arc::new(opened)
            }
        };
        let (storage, catalog) = Storage::open(&file)?;
        let mut shared = Shared::default();
        (shared.committed, shared.storage) = (catalog.into(), Some(storage));
        let shared = Arc::new(shared);
        let open = OpenFile { file: Arc::downgrade(&file), database: Arc::downgrade(&shared) };
        open_files.insert(file.id, open);
        Ok(Self { shared, read_only })
    }

    /// The file, unless the database is in memory.
    pub fn path(&self) -> Option<&Path> {
        self.shared.storage.as_ref().map(|storage| storage.file.path.as_path())
    }

    /// Fails in a forked child if its parent opened the file for writing. The child must then read
    /// nothing from a snapshot.
    pub fn check_process(&self) -> Result<()> {
        self.shared.storage.as_ref().map_or(Ok(()), |storage| storage.file.check_process())
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// The threads and memory that all statements on this database share.
    pub fn resources(&self) -> &Resources {
        &self.shared.resources
    }

    /// What was last committed. It never changes, and never waits for a writer.
    pub fn snapshot(&self) -> Catalog {
        lock(&self.shared.committed).clone()
    }

    /// Starts the one write transaction, waiting up to `patience` for another to end.
    pub fn begin(&self, patience: Duration) -> Result<Transaction> {
        let shared = &self.shared;
        let has_writer = lock(&shared.has_writer);
        let waited =
            blocking(|| shared.writer_left.wait_timeout_while(has_writer, patience, |w| *w));
        let (mut has_writer, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *has_writer, true) {
            let message = "another connection is writing to this database; \
                           try again when its transaction has ended";
            return Err(Error::new(ErrorKind::Transaction, message));
        }
        let (latest, failures) = shared.storage.as_ref().map(Storage::latest).unwrap_or_default();
        let start = latest.unwrap_or_else(|| self.snapshot());
        Ok(Transaction { database: self.clone(), catalog: start.clone(), start, failures })
    }

    /// Where the rows of a load go that do not fit in memory, if this handle may load any.
    pub fn overflow(&self) -> Option<Overflow> {
        let file = self.shared.storage.as_ref().map(|storage| Arc::clone(&storage.file));
        (!self.read_only).then_some(Overflow(file))
    }

    /// Writes a snapshot to a new database file. Readers and writers go on meanwhile.
    pub fn back_up(&self, snapshot: &Catalog, path: &Path) -> Result<()> {
        self.check_process().and_then(|()| back_up(snapshot, path))
    }

    /// Like `begin`, for a transaction that has been reading `snapshot` and now wants to write.
    /// It fails if anything was committed in between.
    pub fn begin_from(&self, snapshot: &Catalog, patience: Duration) -> Result<Transaction> {
        let transaction = self.begin(patience)?;
        transaction.check_follows(snapshot)?;
        Ok(transaction)
    }
}

fn read_only(file: &DatabaseFile) -> Error {
    Error::new(ErrorKind::Transaction, file.error("change", "it was opened read-only").message())
}

/// The right to write, and the changes so far. Dropping it rolls back.
///
/// A clone of the catalog is a savepoint: assign it back to undo what followed.
pub struct Transaction {
    database: Database,
    start: Catalog,
    failures: Failures,
    catalog: Catalog,
}

impl Transaction {
    /// Fails if anything was committed between `snapshot` and this transaction's start.
    pub fn check_follows(&self, snapshot: &Catalog) -> Result<()> {
        if !self.start.is_same(snapshot) {
            let message = "another connection changed the database after this transaction began; \
                           roll back and try again";
            return Err(Error::new(ErrorKind::Transaction, message));
        }
        Ok(())
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn catalog_mut(&mut self) -> &mut Catalog {
        &mut self.catalog
    }

    /// Fails as `commit` would if the database is read-only and has changed, so that a statement
    /// inside a transaction can be refused at once.
    pub fn check_writable(&self) -> Result<()> {
        match &self.database.shared.storage {
            Some(storage) if self.database.read_only && self.changes_file() => {
                Err(read_only(&storage.file))
            }
            _ => Ok(()),
        }
    }

    fn changes_file(&self) -> bool {
        !self.start.has_same_contents(&self.catalog)
    }

    /// Makes the changes durable, then visible. After an error they are rolled back.
    pub fn commit(mut self) -> Result<()> {
        let shared = Arc::clone(&self.database.shared);
        let ticket = self.enqueue()?;
        drop(self);
        let waiting = shared.storage.as_ref().zip(ticket);
        waiting.map_or(Ok(()), |(storage, ticket)| {
            storage.wait(&ticket, |catalog| shared.publish(catalog))
        })
    }

    /// Settles the changes. In memory that commits them, and a file gives a ticket to wait for.
    fn enqueue(&mut self) -> Result<Option<crate::storage::Ticket>> {
        self.database.check_process()?;
        self.check_writable()?;
        let shared = &self.database.shared;
        let (has_changes, file) =
            (self.changes_file(), shared.storage.as_ref().map(|storage| &storage.file));
        let (start, catalog) = (std::mem::take(&mut self.start), std::mem::take(&mut self.catalog));
        let settled = has_changes.then(|| settle(&catalog, &start, file, Settling::Commit));
        let Some(storage) = &shared.storage else {
            // In memory a table is whole without being settled, so such a commit cannot fail.
            settled
                .into_iter()
                .for_each(|settled| shared.publish(settled.unwrap_or_else(|_| catalog.clone())));
            return Ok(None);
        };
        let settled = settled.transpose()?;
        fuselane_resources::parallel::checkpoint()?;
        storage.enqueue(settled, self.failures)
    }

    /// Commits with these tables compacted, and then makes the file as short as it can.
    pub fn vacuum(mut self, tables: &[CatalogName]) -> Result<()> {
        let shared = Arc::clone(&self.database.shared);
        let file = shared.storage.as_ref().map(|storage| &storage.file);
        if let Some(file) = file.filter(|_| self.database.read_only) {
            return Err(read_only(file));
        }
        for name in tables {
            let table = self.catalog.table(name).map(|table| table.settled(file, Settling::Vacuum));
            if let Some(table) = table.transpose()?.flatten() {
                self.catalog.replace_table(name, table)?;
            }
        }
        let (Some(storage), ticket) = (&shared.storage, self.enqueue()?) else { return Ok(()) };
        ticket
            .iter()
            .try_for_each(|ticket| storage.wait(ticket, |catalog| shared.publish(catalog)))?;
        let is_current = !lock(&shared.committed).tables().any(crate::StoredTable::is_format_1);
        if is_current { storage.pack(&shared.committed) } else { Ok(()) }
    }

    pub fn rollback(self) {}
}

impl Drop for Transaction {
    fn drop(&mut self) {
        *lock(&self.database.shared.has_writer) = false;
        self.database.shared.writer_left.notify_one();
    }
}
