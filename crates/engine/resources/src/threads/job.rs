//! Numbered tasks that a leader and its helpers take in order.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Seat;
use super::helpers::{Helper, Mailbox, Work};
use super::record::Times;
use crate::{Share, lock};

struct Job<'a> {
    share: &'a Share,
    next: AtomicUsize,
    count: usize,
}

impl Job<'_> {
    fn left(&self) -> usize {
        self.count.saturating_sub(self.next.load(Ordering::SeqCst))
    }

    fn stop(&self) {
        self.next.store(self.count, Ordering::SeqCst);
    }
}

/// The helpers of a job. Dropping it waits for them.
struct Crew<'a> {
    job: &'a Job<'a>,
    work: Work<'a>,
    most: usize,
    helpers: Vec<Helper>,
}

impl Crew<'_> {
    /// Wakes or borrows as many helpers as the statement has room for.
    fn fill(&mut self) {
        let statement = &self.job.share.statement;
        // A helper that wakes takes its seat a little later.
        let mut waking = 0;
        for helper in &self.helpers {
            if !statement.has_room_for(waking + 1) {
                return;
            }
            waking += usize::from(helper.resume());
        }
        // Counted once, because each new helper at once takes one of the tasks that are left.
        let wanted = self.job.left().saturating_sub(1 + waking);
        for _ in 0..wanted.min(self.most.saturating_sub(self.helpers.len())) {
            if !statement.has_room_for(waking + 1) {
                return;
            }
            // SAFETY: `Drop` takes every helper back. A crew borrows its work, and is only ever a
            // local of `spread`, which does not leak it.
            match unsafe { statement.common.helpers.lend(self.work, Seat::take(statement)) } {
                Some(helper) => self.helpers.push(helper),
                None => {
                    self.most = 0;
                    return;
                }
            }
        }
    }

    /// After the last task, so that paused helpers finish their states beside the others.
    fn resume_all(&self) {
        self.helpers.iter().for_each(|helper| _ = helper.resume());
    }
}

impl Drop for Crew<'_> {
    fn drop(&mut self) {
        self.job.stop();
        self.resume_all();
        let idle = &self.job.share.statement.common.helpers;
        self.helpers.drain(..).for_each(|helper| idle.take_back(helper));
    }
}

enum Role<'a, 'j> {
    Leader(&'a mut Crew<'j>),
    Helper(&'a Mailbox),
}

/// The tasks that one thread is to do, in ascending order.
pub struct Tasks<'a, 'j> {
    job: &'a Job<'j>,
    role: Role<'a, 'j>,
    times: Option<Times>,
}

impl Tasks<'_, '_> {
    /// No thread gets a further task.
    pub fn stop(&self) {
        self.job.stop();
    }
}

impl Iterator for Tasks<'_, '_> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let job = self.job;
        match &mut self.role {
            Role::Leader(crew) => crew.fill(),
            Role::Helper(_) if job.share.statement.has_room_for(0) => {}
            Role::Helper(mailbox) => mailbox.pause(|| job.left() == 0),
        }
        let task = Some(job.next.fetch_add(1, Ordering::SeqCst)).filter(|&task| task < job.count);
        if let (None, Role::Leader(crew)) = (task, &self.role) {
            crew.resume_all();
        }
        self.times.iter_mut().for_each(|times| times.turn_to(task));
        task
    }
}

impl Share {
    /// Shares the tasks `0..count` among this thread and up to `threads - 1` helpers, each of which
    /// calls `serve` once. Gives what the calls return, this thread's first. The job ends when this
    /// thread's call does, and a panic in any of them goes on here.
    pub fn spread<T: Send>(
        &self,
        threads: usize,
        count: usize,
        serve: &(dyn Fn(&mut Tasks<'_, '_>) -> T + Sync),
    ) -> Vec<T> {
        let job = Job { share: self, next: AtomicUsize::new(0), count };
        let (others, worked) = (Mutex::new(Vec::new()), Mutex::new(Vec::new()));
        let is_recorded = self.statement.record.begin_job();
        let help = |seat: Seat, mailbox: &Mailbox| {
            let times = is_recorded.then(Times::start);
            let mut tasks = Tasks { job: &job, role: Role::Helper(mailbox), times };
            let outcome =
                self.enter_on(seat, || catch_unwind(AssertUnwindSafe(|| serve(&mut tasks))));
            lock(&others).push(outcome.inspect_err(|_| job.stop()));
            tasks.times.into_iter().for_each(|times| lock(&worked).push(times.end()));
        };
        let own = self.enter(|| {
            let (most, times) =
                (threads.min(count).saturating_sub(1), is_recorded.then(Times::start));
            let mut crew = Crew { job: &job, work: &help, most, helpers: Vec::new() };
            crew.fill();
            let mut tasks = Tasks { job: &job, role: Role::Leader(&mut crew), times };
            let own = serve(&mut tasks);
            let times = tasks.times.take();
            drop(crew);
            if let Some(times) = times {
                let all = [times.end()].into_iter().chain(lock(&worked).drain(..)).collect();
                self.statement.record.end_job(threads.min(count), all);
            }
            own
        });
        let others = std::mem::take(&mut *lock(&others)).into_iter();
        let others = others.map(|outcome| outcome.unwrap_or_else(|panic| resume_unwind(panic)));
        [own].into_iter().chain(others).collect()
    }
}
