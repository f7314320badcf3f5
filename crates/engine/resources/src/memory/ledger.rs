//! Who holds how much memory, and what happens when there is none left.
//!
//! Each statement has an [`Account`], and takes memory from a grant without a lock. Only a grant
//! that must grow or shrink goes to the database's [`Ledger`]. The rules are:
//!
//! - Statements under one limit stay within it together, with those under lower limits.
//! - The first [`SMALL_BYTES`] of a statement are not counted, so a small one never waits.
//! - A statement that would pass its limit alone is refused at once.
//! - One that finds the memory taken first moves parcels to the disk, whoever owns them.
//! - Then it waits, for as long as another that holds some is working. The others see what it waits
//!   for, and their operators give memory back by the rules in `pressure`.
//! - When all that hold it are waiting, the youngest is displaced: it gives back all that it has.
//!   It runs again later if none of its rows have left it, and otherwise it fails.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fuselane_types::{Cancellation, Result};

use super::parcel::Parcels;
use crate::{blocking, lock};

/// More than a lookup or a small aggregation takes.
const SMALL_BYTES: usize = 2 << 20;
/// A grant grows by about a 256th of the limit, within these bounds.
const GRANT_STEPS: (usize, usize) = (16 << 10, 4 << 20);
/// Memory is plentiful while at most the limit over this is in use.
const SPARE_DIVISOR: usize = 8;
/// How long a statement waits for others that hold memory and do not work, such as unread streams.
const PATIENCE: Duration = Duration::from_secs(10);
const CANCEL_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) struct Account {
    pub limit: usize,
    /// The threads that work for the statement at this moment.
    pub seats: AtomicUsize,
    /// With what its threads are waiting for.
    used: AtomicUsize,
    /// It changes only under the ledger's lock.
    granted: AtomicUsize,
    /// What the others under its limit pinned or waited for, when the ledger last looked.
    others: AtomicUsize,
    is_listed: AtomicBool,
    pub may_restart: AtomicBool,
    pub parcels: Parcels,
}

impl Account {
    pub fn new(limit: Option<usize>) -> Self {
        let limit = limit.unwrap_or(usize::MAX);
        let (seats, used, others, is_listed, may_restart, parcels) = Default::default();
        Self {
            limit,
            seats,
            used,
            granted: SMALL_BYTES.min(limit).into(),
            others,
            is_listed,
            may_restart,
            parcels,
        }
    }

    /// About how much of its limit nobody uses.
    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.used.load(Relaxed)).saturating_sub(self.others.load(Relaxed))
    }

    /// What it uses, and cannot give back at once.
    #[inline]
    pub fn pinned(&self) -> usize {
        self.used.load(Relaxed).saturating_sub(self.parcels.bytes())
    }

    /// The same of all statements under its limit.
    #[inline]
    pub fn taken(&self) -> usize {
        self.pinned().saturating_add(self.others.load(Relaxed))
    }

    /// What counts against the others.
    fn held(&self) -> usize {
        Some(self.granted.load(Relaxed)).filter(|&granted| granted > SMALL_BYTES).unwrap_or(0)
    }

    fn step(&self) -> usize {
        (self.limit / 256).clamp(GRANT_STEPS.0, GRANT_STEPS.1)
    }
}

/// Why a statement gets no more memory.
pub(super) enum Refusal {
    OverLimit,
    /// Others hold the rest of this limit.
    Crowded(usize),
    Cancelled(fuselane_types::Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Running,
    /// It has been told to give its memory back, for lack of room under this limit.
    Displaced(usize),
    /// It has done so, and waits to run again.
    Resting,
}

struct Entry {
    account: Arc<Account>,
    status: Status,
    waiting_threads: usize,
}

#[derive(Default)]
struct State {
    /// The statements that have outgrown `SMALL_BYTES`, oldest first.
    entries: Vec<Entry>,
    /// How many such statements have ended.
    ended: u64,
}

impl State {
    fn entry(&mut self, account: &Arc<Account>) -> &mut Entry {
        let known = self.entries.iter().position(|entry| Arc::ptr_eq(&entry.account, account));
        let at = known.unwrap_or_else(|| {
            account.is_listed.store(true, Relaxed);
            let account = Arc::clone(account);
            self.entries.push(Entry { account, status: Status::Running, waiting_threads: 0 });
            self.entries.len() - 1
        });
        &mut self.entries[at]
    }

    /// The other statements that hold memory under `limit`.
    fn rivals<'a>(
        &'a self,
        own: &'a Arc<Account>,
        limit: usize,
    ) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |Entry { account, .. }| {
            !Arc::ptr_eq(account, own) && account.limit <= limit && account.held() > 0
        })
    }

    fn held_by_rivals(&self, own: &Arc<Account>, limit: usize) -> usize {
        self.rivals(own, limit).map(|rival| rival.account.held()).sum()
    }

    /// A limit that a grant of `bytes` would break.
    fn broken_limit(&self, own: &Arc<Account>, bytes: usize) -> Option<usize> {
        let higher = self.rivals(own, usize::MAX).map(|rival| rival.account.limit);
        let mut limits = [own.limit].into_iter().chain(higher.filter(|&limit| limit > own.limit));
        limits.find(|&limit| self.held_by_rivals(own, limit).saturating_add(bytes) > limit)
    }

    /// Raises the account's grant to what it uses, or gives the limit that is in the way.
    fn grant(&self, own: &Arc<Account>, used: usize) -> Result<(), usize> {
        let ample = used.saturating_add(own.step());
        let bytes = if self.broken_limit(own, ample).is_none() { ample } else { used };
        self.broken_limit(own, bytes).map_or(Ok(()), Err)?;
        own.granted.store(bytes, SeqCst);
        self.tell_of_others(own);
        Ok(())
    }

    fn tell_of_others(&self, own: &Arc<Account>) {
        let accounts = self.entries.iter().map(|entry| &entry.account);
        let others = accounts.filter(|other| !Arc::ptr_eq(other, own) && other.limit <= own.limit);
        own.others.store(others.map(|other| other.pinned()).sum(), Relaxed);
    }

    fn tell_all_of_others(&self) {
        self.entries.iter().for_each(|entry| self.tell_of_others(&entry.account));
    }

    fn holder_of_parcels(&self, limit: usize) -> Option<Arc<Account>> {
        let accounts = self.entries.iter().map(|entry| &entry.account);
        let holders = accounts.filter(|it| it.limit <= limit && it.parcels.bytes() > 0);
        holders.max_by_key(|account| account.parcels.bytes()).cloned()
    }

    /// Whether it can go on only when another statement gives memory back.
    fn is_stuck(&self, Entry { account, status, waiting_threads }: &Entry) -> bool {
        match status {
            Status::Running => {
                *waiting_threads > 0
                    && self.broken_limit(account, account.used.load(SeqCst)).is_some()
            }
            Status::Displaced(_) => false,
            Status::Resting => true,
        }
    }

    /// Displaces the youngest statement under `limit`, by preference one that can run again.
    fn displace_one(&mut self, limit: usize) {
        let holders = self.entries.iter_mut().filter(|Entry { account, status, .. }| {
            *status == Status::Running && account.limit <= limit && account.held() > 0
        });
        if let Some(entry) = holders.max_by_key(|entry| entry.account.may_restart.load(Relaxed)) {
            entry.status = Status::Displaced(limit);
        }
    }

    fn any_rival_works(&self, own: &Arc<Account>, limit: usize) -> bool {
        self.rivals(own, limit).any(|rival| rival.account.seats.load(Relaxed) > 0)
    }
}

#[derive(Default)]
pub(crate) struct Ledger {
    state: Mutex<State>,
    changed: Condvar,
}

impl Ledger {
    #[inline]
    pub(super) fn charge(
        &self,
        account: &Arc<Account>,
        bytes: usize,
        cancellation: &Cancellation,
    ) -> Result<(), Refusal> {
        let used = account.used.fetch_add(bytes, SeqCst).saturating_add(bytes);
        if used <= account.granted.load(SeqCst) {
            return Ok(());
        }
        let outcome = match used > account.limit {
            true => Err(Refusal::OverLimit),
            false => self.obtain(account, cancellation),
        };
        outcome.inspect_err(|_| self.release(account, bytes))
    }

    /// As `charge`, but only while memory is plentiful, and without waiting.
    pub(super) fn charge_if_spare(&self, own: &Arc<Account>, bytes: usize) -> bool {
        let mut state = lock(&self.state);
        let used = own.used.fetch_add(bytes, SeqCst).saturating_add(bytes);
        let in_use = state.held_by_rivals(own, own.limit).saturating_add(used);
        let is_charged = in_use <= own.limit / SPARE_DIVISOR
            && (used <= own.granted.load(SeqCst) || {
                state.entry(own);
                state.grant(own, used).is_ok()
            });
        if !is_charged {
            own.used.fetch_sub(bytes, SeqCst);
        }
        is_charged
    }

    fn obtain(&self, own: &Arc<Account>, cancellation: &Cancellation) -> Result<(), Refusal> {
        let (mut state, mut idle_since, mut may_evict) = (lock(&self.state), None, true);
        loop {
            if let Status::Displaced(limit) = state.entry(own).status {
                return Err(Refusal::Crowded(limit));
            }
            // What passes the limit is another thread's request, which is about to be refused.
            let used = own.used.load(SeqCst).min(own.limit);
            if used <= own.granted.load(SeqCst) {
                return Ok(());
            }
            let Err(limit) = state.grant(own, used) else { return Ok(()) };
            cancellation.check().map_err(Refusal::Cancelled)?;
            if may_evict && let Some(holder) = state.holder_of_parcels(limit) {
                drop(state);
                // A failure of its disk is the owner's to report.
                may_evict = holder.parcels.evict_one().unwrap_or(false);
                state = lock(&self.state);
                continue;
            }
            may_evict = true;
            state.tell_all_of_others();
            if state.any_rival_works(own, limit) {
                idle_since = None;
            } else if idle_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                return Err(Refusal::Crowded(limit));
            }
            // Those that rest have given back what they can, and would gain nothing from a turn.
            if state.rivals(own, limit).all(|rival| rival.status == Status::Resting) {
                return Err(Refusal::Crowded(limit));
            }
            if state.rivals(own, limit).all(|rival| state.is_stuck(rival)) {
                state.displace_one(limit);
                self.changed.notify_all();
            }
            if state.entry(own).status == Status::Running {
                state = self.wait(state, own);
            }
        }
    }

    fn wait<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        own: &Arc<Account>,
    ) -> MutexGuard<'a, State> {
        state.entry(own).waiting_threads += 1;
        let waited = blocking(|| self.changed.wait_timeout(state, CANCEL_INTERVAL));
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.entry(own).waiting_threads -= 1;
        state
    }

    fn wake_waiters(&self, state: &State) {
        if state.entries.iter().any(|entry| entry.waiting_threads > 0) {
            self.changed.notify_all();
        }
    }

    #[inline]
    pub(super) fn release(&self, account: &Account, bytes: usize) {
        let used = account.used.fetch_sub(bytes, SeqCst) - bytes;
        let granted = account.granted.load(Relaxed);
        let has_spare =
            used <= SMALL_BYTES / 2 || used.saturating_add(2 * account.step()) < granted;
        if granted > SMALL_BYTES && has_spare {
            self.shrink(account);
        }
    }

    fn shrink(&self, account: &Account) {
        let state = lock(&self.state);
        let before = account.granted.load(SeqCst);
        let enough = || match account.used.load(SeqCst) {
            used if used <= SMALL_BYTES / 2 => SMALL_BYTES,
            used => used.saturating_add(account.step()).max(SMALL_BYTES).min(before),
        };
        account.granted.store(enough(), SeqCst);
        // Another thread may have charged against the old grant meanwhile.
        account.granted.fetch_max(enough(), SeqCst);
        self.wake_waiters(&state);
    }

    /// Whether the statement failed because it was displaced. If so, this waits until another has
    /// ended, or none works any more.
    pub(super) fn rest_if_displaced(
        &self,
        own: &Arc<Account>,
        cancellation: &Cancellation,
    ) -> Result<bool> {
        let mut state = lock(&self.state);
        let Status::Displaced(limit) = state.entry(own).status else { return Ok(false) };
        state.entry(own).status = Status::Resting;
        let (ended, mut last_work) = (state.ended, Instant::now());
        while state.ended == ended && state.rivals(own, limit).next().is_some() {
            if cancellation.is_cancelled() || last_work.elapsed() > PATIENCE {
                break;
            }
            state = self.wait(state, own);
            if state.any_rival_works(own, limit) {
                last_work = Instant::now();
            }
        }
        state.entry(own).status = Status::Running;
        cancellation.check().map(|()| true)
    }

    pub fn close(&self, account: &Arc<Account>) {
        if account.is_listed.load(Relaxed) {
            let mut state = lock(&self.state);
            state.entries.retain(|entry| !Arc::ptr_eq(&entry.account, account));
            state.ended += 1;
            state.tell_all_of_others();
            self.wake_waiters(&state);
        }
    }
}
