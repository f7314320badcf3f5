//! A database's file, and the commits that wait to become durable in it.
//!
//! A transaction writes its rows, joins the queue, and gives up the right to write. The next one
//! starts from what it left. Whoever finds no commit under way makes the whole queue durable, so
//! that concurrent writers share their syncs. Readers see only what is durable.

use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use fuselane_resources::{blocking, lock, uninterrupted};
use fuselane_types::{Error, ErrorKind, Result};

use crate::Catalog;
use crate::change::Settling;
use crate::file::{Committer, DatabaseFile};
use crate::scratch;

/// Closing a database fills its gaps if they are one part in this many, and at least so many bytes.
const PARTS_PER_GAP: u64 = 3;
const LEAST_GAP_BYTES: u64 = 1 << 20;

pub(crate) struct Storage {
    pub file: Arc<DatabaseFile>,
    committer: Mutex<Committer>,
    queue: Mutex<Queue>,
    flushed: Condvar,
}

#[derive(Default)]
struct Queue {
    /// What the last transaction left, until that is durable.
    latest: Option<Catalog>,
    waiting: Vec<Ticket>,
    is_flushing: bool,
    /// A transaction that began before a failure may rest on what failed.
    failures: Failures,
    has_committed: bool,
}

pub(crate) type Ticket = Arc<OnceLock<Result<()>>>;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Failures(u64);

/// The catalog with its tables ready for the file, or for staying in memory. Those that `settled`
/// has too are left alone.
pub(crate) fn settle(
    catalog: &Catalog,
    settled: &Catalog,
    file: Option<&Arc<DatabaseFile>>,
    how: Settling,
) -> Result<Catalog> {
    let mut next = catalog.clone();
    for table in catalog.tables() {
        let name = &table.definition().name;
        let is_known =
            settled.table(name).is_some_and(|known| known.is_same(table)) && !table.is_format_1();
        if is_known {
            continue;
        }
        let scratch = if file.is_none() { scratch::file_for(table, catalog)? } else { None };
        if let Some(table) = table.settled(file.or(scratch.as_ref()), how)? {
            next.replace_table(name, table)?;
        }
    }
    Ok(next)
}

impl Storage {
    pub fn open(file: &Arc<DatabaseFile>) -> Result<(Self, Catalog)> {
        let (committer, catalog) = Committer::open(Arc::clone(file))?;
        let (queue, flushed) = Default::default();
        Ok((Self { file: Arc::clone(file), committer: committer.into(), queue, flushed }, catalog))
    }

    /// What a transaction starts from, if that is not durable yet.
    pub fn latest(&self) -> (Option<Catalog>, Failures) {
        let queue = lock(&self.queue);
        (queue.latest.clone(), queue.failures)
    }

    /// Queues a settled catalog. The caller has the right to write, and had it when `seen` were all
    /// failures. Without a catalog it queues only behind others, whose changes it has read.
    pub fn enqueue(&self, catalog: Option<Catalog>, seen: Failures) -> Result<Option<Ticket>> {
        let mut queue = lock(&self.queue);
        if queue.failures != seen {
            return Err(self
                .file
                .error("write", "a commit that this transaction followed has failed"));
        }
        queue.latest = catalog.or(queue.latest.take());
        Ok(queue.latest.is_some().then(|| Arc::clone(queue.waiting.push_mut(Ticket::default()))))
    }

    /// Returns once the ticket's catalog is durable and has been passed to `publish`, or has failed.
    pub fn wait(&self, ticket: &Ticket, publish: impl Fn(Catalog)) -> Result<()> {
        let is_anothers_turn = |queue: &mut Queue| queue.is_flushing && ticket.get().is_none();
        let (catalog, mut tickets) = blocking(|| {
            let waited = self.flushed.wait_while(lock(&self.queue), is_anothers_turn);
            let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
            if ticket.get().is_some() {
                return (None, Vec::new());
            }
            queue.is_flushing = true;
            (queue.latest.clone(), std::mem::take(&mut queue.waiting))
        });
        if !tickets.is_empty() {
            // Others wait for this commit, so nothing may stop it, or leave them waiting.
            let commit = || {
                let catalog = catalog.ok_or_else(|| Error::internal("a commit has no catalog"))?;
                uninterrupted(|| lock(&self.committer).commit(&catalog)).map(|()| publish(catalog))
            };
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(commit));
            let outcome = outcome.unwrap_or_else(|_| Err(Error::internal("a commit has panicked")));
            let mut queue = lock(&self.queue);
            if outcome.is_err() {
                queue.failures.0 += 1;
                tickets.append(&mut queue.waiting);
            }
            let superseded = if queue.waiting.is_empty() { queue.latest.take() } else { None };
            (queue.is_flushing, queue.has_committed) =
                (false, queue.has_committed || outcome.is_ok());
            tickets.into_iter().for_each(|ticket| drop(ticket.set(outcome.clone())));
            drop(queue);
            self.flushed.notify_all();
            drop(superseded);
            self.file.trim();
        }
        ticket.wait().clone()
    }

    /// Moves the parts of the last commit, `catalog`, towards the file's start. Nothing else may commit meanwhile.
    pub fn pack(&self, catalog: &Mutex<Catalog>) -> Result<()> {
        // The second round moves the records that the first had to write behind what it moved.
        for _ in 0..2 {
            let mut next = lock(catalog).clone();
            // Other objects stay as they are, since a sequence's position is shared by all who have it.
            let moved = lock(&self.committer).pack(&next)?;
            for table in moved.tables() {
                next.replace_table(&table.definition().name, table.clone())?;
            }
            *lock(catalog) = next;
        }
        self.file.trim();
        Ok(())
    }

    /// Whether this process has left the file with wide gaps.
    pub fn is_worth_packing(&self) -> bool {
        let (packed, end) = self.file.space_bounds();
        lock(&self.queue).has_committed && end - packed > (end / PARTS_PER_GAP).max(LEAST_GAP_BYTES)
    }
}

/// Writes a snapshot to a new file, which appears whole or not at all.
pub(crate) fn back_up(catalog: &Catalog, path: &Path) -> Result<()> {
    let failed = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Io, format!("cannot write database \"{}\": {cause}", path.display()))
    };
    if path.symlink_metadata().is_ok() {
        return Err(failed(&"the file exists already"));
    }
    let mut partial = path.as_os_str().to_owned();
    partial.push(format!(".{}.partial", std::process::id()));
    std::fs::File::create_new(&partial).map_err(|cause| failed(&cause))?;
    let write = || {
        let file = Arc::new(DatabaseFile::open(partial.as_ref(), true)?);
        let (mut committer, empty) = Committer::open(Arc::clone(&file))?;
        committer.copy(&settle(catalog, &empty, Some(&file), Settling::Ahead)?)?;
        std::fs::rename(&partial, path).map_err(|cause| failed(&cause))?;
        file.sync_directory();
        Ok(())
    };
    write().inspect_err(|_| drop(std::fs::remove_file(&partial)))
}
