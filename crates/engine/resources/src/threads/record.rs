//! Records how a statement's work is spread over threads, to tell what more cores would gain.
//!
//! It counts each thread's processor time, so it may be given more threads than there are cores.

use std::sync::Mutex;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::{Share, lock};

#[derive(Clone, Copy, Debug, Default)]
pub struct Spreading {
    /// Of all threads together.
    pub work: Duration,
    /// The part of it that only one thread could do.
    pub alone: Duration,
    /// How long it would take with a core for each thread, if memory kept up.
    pub with_cores: Duration,
}

#[derive(Default)]
pub(crate) struct Record(Mutex<Option<Recording>>);

#[derive(Default)]
struct Recording {
    jobs: Spreading,
    /// The leader's time in those.
    leading: Duration,
    /// A job inside a task counts as a part of that task.
    is_in_job: bool,
}

/// One thread's time in a job.
pub(super) struct Times {
    start: Duration,
    /// Each task's number and time. The last has its start instead, while it is open.
    tasks: Vec<(usize, Duration)>,
    is_open: bool,
}

pub(super) struct Worked {
    whole: Duration,
    tasks: Vec<(usize, Duration)>,
}

fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

impl Times {
    pub fn start() -> Self {
        Self { start: thread_time(), tasks: Vec::new(), is_open: false }
    }

    /// Ends the open task, and begins the next if there is one.
    pub fn turn_to(&mut self, task: Option<usize>) {
        let now = thread_time();
        if let Some((_, time)) = self.tasks.last_mut().filter(|_| self.is_open) {
            *time = now - *time;
        }
        self.tasks.extend(task.map(|task| (task, now)));
        self.is_open = task.is_some();
    }

    pub fn end(mut self) -> Worked {
        self.turn_to(None);
        Worked { whole: thread_time() - self.start, tasks: self.tasks }
    }
}

impl Record {
    /// Says whether the job is to be recorded.
    pub(super) fn begin_job(&self) -> bool {
        lock(&self.0).as_mut().is_some_and(|it| !std::mem::replace(&mut it.is_in_job, true))
    }

    /// The job could have had so many `threads`. The leader's times come first.
    pub(super) fn end_job(&self, threads: usize, all: Vec<Worked>) {
        let Some(recording) = &mut *lock(&self.0) else { return };
        let sum = |tasks: &[(usize, Duration)]| tasks.iter().map(|task| task.1).sum::<Duration>();
        let around = all.iter().map(|it| it.whole.saturating_sub(sum(&it.tasks))).max();
        let work: Duration = all.iter().map(|it| it.whole).sum();
        recording.leading += all.first().map_or(Duration::ZERO, |leader| leader.whole);
        let mut tasks: Vec<_> = all.into_iter().flat_map(|it| it.tasks).collect();
        tasks.sort_unstable();
        let mut cores = vec![Duration::ZERO; threads.max(1)];
        for (_, time) in tasks {
            cores.iter_mut().min().into_iter().for_each(|soonest| *soonest += time);
        }
        cores.sort_unstable();
        let longest = cores.pop().unwrap_or_default();
        let jobs = &mut recording.jobs;
        jobs.work += work;
        jobs.with_cores += longest + around.unwrap_or_default();
        jobs.alone += cores.pop().map_or(work, |second| longest - second);
        recording.is_in_job = false;
    }
}

impl Share {
    /// Runs `work`, which this thread leads, and says how that was spread.
    pub fn recording<T>(&self, work: impl FnOnce() -> T) -> (T, Spreading) {
        let (record, start) = (&self.statement.record.0, thread_time());
        *lock(record) = Some(Recording::default());
        let result = work();
        let Recording { jobs, leading, .. } = lock(record).take().unwrap_or_default();
        let between = (thread_time() - start).saturating_sub(leading);
        let Spreading { work, alone, with_cores } = jobs;
        (
            result,
            Spreading {
                work: work + between,
                alone: alone + between,
                with_cores: with_cores + between,
            },
        )
    }
}
