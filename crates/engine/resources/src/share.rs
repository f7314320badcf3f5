//! A database's resources, one statement's share of them, and the thread's note of whose work it does.

use std::cell::RefCell;
use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use fuselane_types::process::PerProcess;
use fuselane_types::zone::{SessionZone, in_zone};
use fuselane_types::{Cancellation, Result};

use crate::disk::Disk;
use crate::memory::{Account, HeapOverflow, Ledger, Pool};
use crate::threads::{Cores, Helpers, Record, Seat};
use crate::{Memory, TempFolder, cores};

/// A pipeline's buffers cannot be spilled, and would fill most of a lower limit. So a statement that
/// spills may pass such a limit, by up to as much again.
const LEAST_STRICT_LIMIT: usize = 16 << 20;

/// It starts no thread and takes no memory until a statement needs them.
#[derive(Default)]
pub struct Resources(PerProcess<Common>);

/// A forked child has none of its parent's threads or statements, so it starts these afresh.
#[derive(Default)]
pub(crate) struct Common {
    pub cores: Cores,
    pub helpers: Helpers,
    pub ledger: Ledger,
    pub pool: Pool,
    pub temporary_bytes: Arc<AtomicU64>,
}

/// A connection's settings `threads` and `memory_limit`.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub threads: usize,
    pub memory: Option<usize>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { threads: cores(), memory: None }
    }
}

impl Resources {
    pub const fn new() -> Self {
        Self(PerProcess::new())
    }

    /// For a statement that fails at its memory limit.
    pub fn share(&self, limits: Limits, cancellation: Cancellation) -> Share {
        self.share_with_disk(limits, None, cancellation)
    }

    /// With a folder, the statement puts there what does not fit its limit.
    pub fn share_with_disk(
        &self,
        limits: Limits,
        folder: Option<TempFolder>,
        cancellation: Cancellation,
    ) -> Share {
        let common = self.0.get_or_init(Common::default);
        let raised = |limit: usize| limit.max(LEAST_STRICT_LIMIT.min(limit.saturating_mul(2)));
        let ceiling =
            limits.memory.map(|limit| if folder.is_some() { raised(limit) } else { limit });
        let statement = Statement {
            common: Arc::clone(common),
            limit: limits.memory.unwrap_or(usize::MAX),
            disk: folder.map(|folder| Disk::new(folder, &common.temporary_bytes)),
            heap: HeapOverflow::default(),
            record: Record::default(),
            threads: limits.threads.max(1),
            account: Arc::new(Account::new(ceiling)),
            cancellation: cancellation.clone(),
        };
        Share { statement: Arc::new(statement), cancellation, zone: None }
    }
}

pub(crate) struct Statement {
    pub common: Arc<Common>,
    /// What it keeps to by spilling. Its account has the limit at which it fails.
    pub limit: usize,
    pub disk: Option<Disk>,
    pub heap: HeapOverflow,
    pub record: Record,
    pub threads: usize,
    pub account: Arc<Account>,
    pub cancellation: Cancellation,
}

impl Drop for Statement {
    fn drop(&mut self) {
        self.common.ledger.close(&self.account);
    }
}

/// What one statement may use. It counts as running until its clones and buffers are all dropped.
#[derive(Clone)]
pub struct Share {
    pub(crate) statement: Arc<Statement>,
    /// The statement's, except in [`uninterrupted`].
    cancellation: Cancellation,
    zone: SessionZone,
}

/// Whose work a thread does.
struct Current {
    share: Share,
    /// None while the thread waits.
    seat: Option<Seat>,
}

thread_local! {
    /// It is empty when a thread ends, and has no destructor so that those of others can run statements.
    static CURRENT: ManuallyDrop<RefCell<Option<Current>>> = const { ManuallyDrop::new(RefCell::new(None)) };
}

fn with_current<T>(work: impl FnOnce(&mut Option<Current>) -> T) -> T {
    CURRENT.with(|current| work(&mut current.borrow_mut()))
}

/// For an allocator, which may be called while `with_current` runs.
pub(crate) fn with_entered<T>(work: impl FnOnce(&Arc<Statement>) -> Option<T>) -> Option<T> {
    CURRENT.with(|current| work(&current.try_borrow().ok()?.as_ref()?.share.statement))
}

/// Runs its closure when dropped, so also after a panic.
struct Finally<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Finally<F> {
    fn drop(&mut self) {
        if let Some(last) = self.0.take() {
            last();
        }
    }
}

impl Share {
    /// The share that this thread has entered. Work outside any statement, such as opening a
    /// file, gets one without limits.
    pub fn current() -> Self {
        static OUTSIDE: Resources = Resources::new();
        let entered = with_current(|current| Some(current.as_ref()?.share.clone()));
        entered.unwrap_or_else(|| OUTSIDE.share(Limits::default(), Cancellation::default()))
    }

    /// Makes every thread that works for the statement read and write instants in this zone.
    pub fn with_zone(self, zone: SessionZone) -> Self {
        Self { zone, ..self }
    }

    pub fn zone(&self) -> SessionZone {
        self.zone
    }

    /// The most threads that work for the statement at once.
    pub fn threads(&self) -> usize {
        self.statement.threads
    }

    pub fn memory(&self) -> Memory {
        Memory::new(&self.statement)
    }

    pub fn cancellation(&self) -> &Cancellation {
        &self.cancellation
    }

    /// Runs `work` as a part of this statement.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        let replace_cancellation = |cancellation: &Cancellation| {
            with_current(|current| {
                let own =
                    |current: &&mut Current| Arc::ptr_eq(&current.share.statement, &self.statement);
                let place = &mut current.as_mut().filter(own)?.share.cancellation;
                Some(std::mem::replace(place, cancellation.clone()))
            })
        };
        match replace_cancellation(&self.cancellation) {
            Some(outer) => {
                let _restore = Finally(Some(|| drop(replace_cancellation(&outer))));
                work()
            }
            // A statement that starts another, from a caller's function, waits for it.
            None => blocking(|| self.enter_on(Seat::take(&self.statement), work)),
        }
    }

    pub(crate) fn enter_on<T>(&self, seat: Seat, work: impl FnOnce() -> T) -> T {
        let outer =
            with_current(|own| own.replace(Current { share: self.clone(), seat: Some(seat) }));
        let _restore = Finally(Some(|| drop(with_current(|own| std::mem::replace(own, outer)))));
        in_zone(self.zone, work)
    }
}

impl fmt::Debug for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Share").field("threads", &self.threads()).finish_non_exhaustive()
    }
}

/// Runs `wait`, which may sleep for long, and lets other statements have this thread's core.
pub fn blocking<T>(wait: impl FnOnce() -> T) -> T {
    let was_seated = with_current(|current| current.as_mut()?.seat.take()).is_some();
    let _sit_again = Finally(was_seated.then_some(|| {
        with_current(|current| {
            if let Some(Current { share, seat }) = current {
                *seat = Some(Seat::take(&share.statement));
            }
        });
    }));
    wait()
}

/// Runs `work` to its end, even if the statement is cancelled.
pub fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    Share { cancellation: Cancellation::default(), ..Share::current() }.enter(work)
}

/// Fails if this thread's statement has been cancelled.
pub fn checkpoint() -> Result<()> {
    with_current(|current| current.as_ref().map_or(Ok(()), |own| own.share.cancellation.check()))
}
