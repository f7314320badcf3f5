//! Sharing the cores.
//!
//! A statement always runs on its caller's thread, so it never waits in a queue. For parallel work
//! that thread leads a job: it borrows helpers, and all take tasks from one counter. Every thread
//! that works holds a seat, and the seats decide two things between tasks:
//!
//! - The leader adds a helper while a core is free, or while its statement has less than an even
//!   share of the cores.
//! - A helper pauses if there are more seats than cores and its statement has more than that share.
//!   It keeps its state, such as a table of groups, until the leader wakes it.
//!
//! So one statement gets every core, and a second gets its half within a task.

mod helpers;
mod job;
mod record;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(crate) use self::helpers::Helpers;
pub use self::job::Tasks;
pub(crate) use self::record::Record;
pub use self::record::Spreading;
use crate::cores;
use crate::share::Statement;

/// The seats of a database. The counts only steer, so a stale one does no harm.
#[derive(Default)]
pub(crate) struct Cores {
    seats: AtomicUsize,
    /// Those that have a seat.
    statements: AtomicUsize,
}

/// Counts one thread as working for a statement.
pub(crate) struct Seat(Arc<Statement>);

impl Seat {
    pub fn take(statement: &Arc<Statement>) -> Self {
        let cores = &statement.common.cores;
        cores.seats.fetch_add(1, Relaxed);
        if statement.account.seats.fetch_add(1, Relaxed) == 0 {
            cores.statements.fetch_add(1, Relaxed);
        }
        Self(Arc::clone(statement))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let cores = &self.0.common.cores;
        cores.seats.fetch_sub(1, Relaxed);
        if self.0.account.seats.fetch_sub(1, Relaxed) == 1 {
            cores.statements.fetch_sub(1, Relaxed);
        }
    }
}

impl Statement {
    /// Whether it may have `more` threads than it has.
    fn has_room_for(&self, more: usize) -> bool {
        // Whoever sets more threads than there are cores means it.
        let capacity = cores().max(self.threads);
        let (all, own) = (&self.common.cores, self.account.seats.load(Relaxed) + more);
        own <= self.threads
            && (all.seats.load(Relaxed) + more <= capacity
                || own <= capacity / all.statements.load(Relaxed).max(1))
    }
}
